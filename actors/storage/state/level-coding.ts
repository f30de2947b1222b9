/** The checksum and the integers that LevelDB's files are made of. */

const CASTAGNOLI = 0x82f63b78;
const MASK_DELTA = 0xa282ead8;

/** Row N gives the effect of a byte that N more bytes follow. */
const TABLE = new Int32Array(8 * 256);
for (let i = 0; i < TABLE.length; i++) {
  let crc = i < 256 ? i : (TABLE[i - 256] as number);
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? CASTAGNOLI : 0);
  TABLE[i] = crc;
}

/** CRC-32C, which Node lacks, rotated and offset as LevelDB stores it. */
export function maskedCrc(bytes: Uint8Array, start: number, end: number): number {
  const view = new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
  let crc = -1;
  let i = start;
  for (; i + 8 <= end; i += 8) {
    const low = crc ^ view.getInt32(i, true);
    const high = view.getInt32(i + 4, true);
    crc =
      (TABLE[1792 + (low & 255)] as number) ^
      (TABLE[1536 + ((low >>> 8) & 255)] as number) ^
      (TABLE[1280 + ((low >>> 16) & 255)] as number) ^
      (TABLE[1024 + (low >>> 24)] as number) ^
      (TABLE[768 + (high & 255)] as number) ^
      (TABLE[512 + ((high >>> 8) & 255)] as number) ^
      (TABLE[256 + ((high >>> 16) & 255)] as number) ^
      (TABLE[high >>> 24] as number);
  }
  for (; i < end; i++) crc = (crc >>> 8) ^ (TABLE[(crc ^ view.getUint8(i)) & 255] as number);
  return (((~crc >>> 15) | (~crc << 17)) + MASK_DELTA) >>> 0;
}

/** Reads fields one after another. Past the end, it reads zeros. */
export class Cursor {
  readonly #bytes: Buffer;
  offset: number;

  constructor(bytes: Buffer, offset = 0) {
    this.#bytes = bytes;
    this.offset = offset;
  }

  varint(): number {
    for (let value = 0, weight = 1; ; weight *= 128) {
      const byte = this.#bytes[this.offset++] ?? 0;
      value += (byte & 127) * weight;
      if (byte < 128) return value;
    }
  }

  byte(): number {
    return this.#bytes[this.offset++] ?? 0;
  }

  /** Not a Buffer, which takes far longer to make. */
  view(length: number): Uint8Array {
    this.offset += length;
    return new Uint8Array(
      this.#bytes.buffer,
      this.#bytes.byteOffset + this.offset - length,
      length,
    );
  }

  /** Bytes after their length. */
  slice(): Buffer {
    const length = this.varint();
    this.offset += length;
    return this.#bytes.subarray(this.offset - length, this.offset);
  }
}

/** In LevelDB's files, a key is followed by a sequence number and a type. */
export const KEY_TAG_BYTES = 8;
