/** The replies of the line protocol, for both ends. None includes its line break. */
import type { FailureCode } from '../../../actors/gateway/service.ts';

export const LF = 0x0a;
export const CR = 0x0d;
/** Node.js finds this faster than it finds the number. */
export const LINE_FEED = Buffer.of(LF);

export const DONE = Buffer.alloc(0);
export const NOT_FOUND = Buffer.from('key not found');
export const RETRY = Buffer.from('retry');
export const BAD_COMMAND = Buffer.from('bad command');
const LEADER_IS = Buffer.from('leader is ');
const ERROR = Buffer.from('error: ');

/** Only after `unknown` may the request have taken effect. */
export type ErrorCode =
  | Exclude<FailureCode, 'not-leader' | 'no-leader'>
  | 'unterminated'
  | 'unauthenticated'
  | 'not-a-line';

export function leaderIs(seat: number): Buffer {
  return Buffer.from(`${LEADER_IS}${seat}`);
}

export function errorReply(code: ErrorCode, message: string): Buffer {
  return Buffer.from(`${ERROR}${code}: ${message.replace(/\p{Cc}+/gu, ' ')}`);
}

export type Meaning = 'value' | 'not-found' | 'retry' | 'redirect' | 'bad-command' | 'error';

/** The empty line that acknowledges a write counts as a value. */
export function meaningOf(reply: Uint8Array): Meaning {
  if (startsWith(reply, ERROR)) return 'error';
  if (equals(reply, NOT_FOUND)) return 'not-found';
  if (equals(reply, RETRY)) return 'retry';
  if (equals(reply, BAD_COMMAND)) return 'bad-command';
  return startsWith(reply, LEADER_IS) ? 'redirect' : 'value';
}

/** A final CR would be taken for part of the line's ending. */
export function fitsOnALine(value: Uint8Array): boolean {
  return value[value.length - 1] !== CR && !Buffer.prototype.includes.call(value, LINE_FEED);
}

function equals(bytes: Uint8Array, word: Uint8Array): boolean {
  return bytes.length === word.length && startsWith(bytes, word);
}

function startsWith(bytes: Uint8Array, word: Uint8Array): boolean {
  for (let at = 0; at < word.length; at++) if (bytes[at] !== word[at]) return false;
  return true;
}
