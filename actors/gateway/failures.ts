/** The ways in which the gateway fails a request. */
import { type PeerId, seatOf } from '../../machines/paxos/membership.ts';
import type { Failure } from './service.ts';

export const NO_LEADER: Failure = {
  ok: false,
  code: 'no-leader',
  message: 'no leader is reachable; retry, and check that most peers are up',
};

export const OVERLOADED: Failure = {
  ok: false,
  code: 'overloaded',
  message: 'too many requests are waiting; slow down and retry',
};

export function tooLarge(maxBytes: number): Failure {
  const message = `the request is over the limit of ${maxBytes} bytes; split the data`;
  return { ok: false, code: 'too-large', message };
}

export const STOPPING: Failure = {
  ok: false,
  code: 'stopping',
  message: 'this peer is stopping; use another',
};

export const UNKNOWN: Failure = {
  ok: false,
  code: 'unknown',
  message: 'outcome unknown: the command was proposed and may yet take effect; read to find out',
};

export function redirect(leader: PeerId | undefined): Failure {
  if (leader === undefined) return NO_LEADER;
  return { ok: false, code: 'not-leader', message: `peer ${seatOf(leader)} leads`, leader };
}

export function rejected(cause: unknown): Failure {
  const message = cause instanceof Error ? cause.message : 'the state machine threw';
  return { ok: false, code: 'rejected', message, cause };
}
