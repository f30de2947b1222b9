/**
 * Arithmetic on CRC-32s, so that a value is summed once however many checksums cover it. A CRC is
 * linear: its seed adds the seed times x^(8 × length), modulo the polynomial, whatever the bytes
 * are. As in zlib, a number's highest bit is the coefficient of x^0.
 */

const POLYNOMIAL = 0xedb88320 | 0;
const ONE = 1 << 31;
const X_TO_THE_8 = ONE >>> 8;

function multiply(a: number, b: number): number {
  let product = 0;
  for (let bits = a, term = b; bits !== 0; bits <<= 1) {
    product ^= term & (bits >> 31);
    term = (term >>> 1) ^ (POLYNOMIAL & -(term & 1));
  }
  return product;
}

const SHORT_BITS = 10;
/** x^(8 × length), for each length up to 2^SHORT_BITS. */
const POWERS = new Int32Array(2 ** SHORT_BITS + 1).fill(ONE);
for (let length = 1; length < POWERS.length; length++) {
  POWERS[length] = multiply(X_TO_THE_8, POWERS[length - 1] as number);
}

/** What `seed` adds to the CRC of `length` bytes. */
function shift(seed: number, length: number): number {
  let shifted = multiply(seed, POWERS[length % 2 ** SHORT_BITS] as number);
  let power = POWERS[2 ** SHORT_BITS] as number;
  for (let rest = length >>> SHORT_BITS; rest > 0; rest >>>= 1) {
    if (rest & 1) shifted = multiply(shifted, power);
    if (rest > 1) power = multiply(power, power);
  }
  return shifted;
}

/** Given the CRC of `length` bytes from the seed `from`, their CRC from the seed `to`. */
export function reseed(crc: number, length: number, from: number, to: number): number {
  return crc ^ shift(from ^ to, length);
}

/** The CRC of a number's four bytes, low first. */
export function crcOfUint32(seed: number, value: number): number {
  return ~shift(~seed ^ value, 4);
}
