/** Translates between lines and the key-value machine. */
import { denialOf } from '../../../actors/auth/callers.ts';
import type { Outcome } from '../../../actors/gateway/service.ts';
import { seatOf } from '../../../machines/paxos/membership.ts';
import type {
  DeleteRequest,
  DeleteResult,
  PutRequest,
  RangeRequest,
  RangeResult,
} from '../../../machines/state/kv/commands.ts';
import { DEFAULT_LIMITS } from '../../../machines/state/kv/limits.ts';
import {
  BAD_COMMAND,
  CR,
  DONE,
  errorReply,
  fitsOnALine,
  leaderIs,
  meaningOf,
  NOT_FOUND,
  RETRY,
} from './replies.ts';

export type LineCommand = RangeRequest | PutRequest | DeleteRequest;

/** What a line holds beside its key and value. */
export const LINE_OVERHEAD_BYTES = 'put  \r'.length;

export function tooLarge(maxBytes: number): Buffer {
  return errorReply('too-large', `a key and its value may take ${maxBytes} bytes together`);
}

const NO_LOGIN = errorReply(
  'unauthenticated',
  'authentication is on, and the line protocol has no login; use the client or the etcd API',
);
const HAS_LINE_BREAK = errorReply('not-a-line', 'the value holds a line break');
const LOOKS_LIKE_A_REPLY = errorReply('not-a-line', 'the value would be mistaken for a reply');

const SPACE = 0x20;
const KEY_START = 'get '.length;

/** The first three bytes as one number, in lower case. */
function verbOf(line: Buffer): number {
  return line.readUIntBE(0, 3) | 0x202020;
}

const [GET, PUT, DEL] = ['get', 'put', 'del'].map((verb) => verbOf(Buffer.from(verb)));

/** Returns the command, whose value is a view of `line`, or else the reply that refuses it. */
export function parseCommand(
  line: Buffer,
  maxBytes = DEFAULT_LIMITS.maxRequestBytes,
): LineCommand | Buffer {
  const end = line[line.length - 1] === CR ? line.length - 1 : line.length;
  if (end <= KEY_START || line[KEY_START - 1] !== SPACE) return BAD_COMMAND;
  const verb = verbOf(line);
  const space = line.indexOf(SPACE, KEY_START);
  if (verb === PUT && space > KEY_START) {
    if (end - KEY_START - 1 > maxBytes) return tooLarge(maxBytes);
    const key = line.toString('latin1', KEY_START, space);
    return { op: 'put', key, value: line.subarray(space + 1, end) };
  }
  if ((verb !== GET && verb !== DEL) || space !== -1) return BAD_COMMAND;
  if (end - KEY_START > maxBytes) return tooLarge(maxBytes);
  return { op: verb === GET ? 'range' : 'delete', key: line.toString('latin1', KEY_START, end) };
}

export function replyTo(op: LineCommand['op'], outcome: Outcome): Uint8Array {
  if (!outcome.ok) {
    const { code, leader, message } = outcome;
    if (denialOf(outcome)) return NO_LOGIN;
    if (code !== 'not-leader' && code !== 'no-leader') return errorReply(code, message);
    return leader === undefined ? RETRY : leaderIs(seatOf(leader));
  }
  if (op === 'put') return DONE;
  if (op === 'delete') return (outcome.result as DeleteResult).deleted > 0 ? DONE : NOT_FOUND;
  const value = (outcome.result as RangeResult).entries[0]?.value;
  if (value === undefined) return NOT_FOUND;
  if (!fitsOnALine(value)) return HAS_LINE_BREAK;
  return meaningOf(value) === 'value' ? value : LOOKS_LIKE_A_REPLY;
}
