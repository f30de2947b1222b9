/** Salted scrypt hashes. The work runs on Node's thread pool, never on the calling thread. */
import { randomBytes, scrypt, timingSafeEqual } from 'node:crypto';
import { PASSWORD_HASH } from '../../machines/state/auth/commands.ts';
import { KvError } from '../../machines/state/kv/errors.ts';

export const MAX_PASSWORD_LENGTH = 1024;
/** That of format 1: 32 MiB for each hash. */
const COST = { N: 2 ** 15, r: 8, p: 1, maxmem: 64 * 2 ** 20 };
const SALT_END = 1 + PASSWORD_HASH.saltBytes;
/** Checked for a user who has no password, so that the time taken does not give the name away. */
const DECOY = new Uint8Array(PASSWORD_HASH.bytes);

export async function hashPassword(password: string): Promise<Uint8Array> {
  if (typeof password !== 'string' || password.length > MAX_PASSWORD_LENGTH) {
    throw new KvError(
      'bad-request',
      `a password is text of at most ${MAX_PASSWORD_LENGTH} characters`,
    );
  }
  const salt = randomBytes(PASSWORD_HASH.saltBytes);
  return Buffer.concat([Uint8Array.of(PASSWORD_HASH.format), salt, await derive(password, salt)]);
}

export async function isPassword(password: string, hash: Uint8Array = DECOY): Promise<boolean> {
  const derived = await derive(password, hash.subarray(1, SALT_END));
  return timingSafeEqual(derived, hash.subarray(SALT_END)) && hash !== DECOY;
}

function derive(password: string, salt: Uint8Array): Promise<Buffer> {
  return new Promise((resolve, reject) => {
    scrypt(password, salt, PASSWORD_HASH.bytes - SALT_END, COST, (error, key) =>
      error ? reject(error) : resolve(key),
    );
  });
}
