/**
 * A token names a user, the revision of its login and its first end. It is signed with that user's
 * password hash, which every peer has and no client can read, so no peer has to remember it.
 */
import { createHash, createHmac, timingSafeEqual } from 'node:crypto';
import type { UserCaller } from '../../machines/state/auth/caller.ts';

const VERSION = 'q1';
const TOKEN = /^q1\.([\w-]{1,1024})\.(\d{1,15})\.(\d{1,15})\.[\w-]{43}$/;

export interface Claim extends Required<UserCaller> {
  readonly expiresAtMs: number;
}

export interface SigningKey {
  readonly hash: Uint8Array;
  /** A cluster that is restored from a backup has the same hashes. */
  readonly clusterId: string;
}

/** What a token is shown for. It is prolonged for each apart, so that one never buys another. */
export type Purpose = 'request' | 'watch' | 'lease';

/** What the store knows a prolonged token by. */
export function digestOf(token: string, purpose: Purpose, clusterId: string): string {
  return createHash('sha256').update(`${purpose} ${clusterId} ${token}`).digest('base64url');
}

export function tokenOf({ user, revision, expiresAtMs }: Claim, key: SigningKey): string {
  const text = [VERSION, Buffer.from(user).toString('base64url'), revision, expiresAtMs].join('.');
  const signature = createHmac('sha256', key.hash).update(`${key.clusterId} ${text}`);
  return `${text}.${signature.digest('base64url')}`;
}

/** What a token says, which nobody has yet vouched for. */
export function claimOf(token: string): Claim | undefined {
  const [, name, revision, expiresAtMs] = TOKEN.exec(token) ?? [];
  if (name === undefined) return undefined;
  const user = Buffer.from(name, 'base64url').toString();
  return { user, revision: Number(revision), expiresAtMs: Number(expiresAtMs) };
}

export function isGenuine(token: string, claim: Claim, key: SigningKey): boolean {
  const given = Buffer.from(token);
  const expected = Buffer.from(tokenOf(claim, key));
  return given.length === expected.length && timingSafeEqual(given, expected);
}
