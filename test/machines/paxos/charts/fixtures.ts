/** Each chart is traversed as peer A of three. */
import { ballotOf } from '../../../../machines/paxos/ballot.ts';
import type { Batch, Instance } from '../../../../machines/paxos/instance.ts';
import type { Position } from '../../../../machines/paxos/messages.ts';
import { FOUNDERS } from '../../../../runtime/explorer/bounds.ts';

export const [A, B, C] = [0, 1, 2];
export const A1 = ballotOf(1, A);
export const B1 = ballotOf(1, B);
export const C2 = ballotOf(2, C);

export const TIMED = { self: A, commitIntervalMs: 100 };

export function batch(id: number, ballot: number, bytes = 0): Batch {
  return { kind: 'batch', ballot, origin: B, id, commands: new Uint8Array(bytes) };
}

export function instance(index: number, ballot: number, bytes = 0): Instance {
  return { index, ballot, value: batch(index, ballot, bytes) };
}

export function position(fields: Partial<Position>): Position {
  return {
    type: 'position',
    promised: 0,
    trimmed: 0,
    globalLastExecuted: 0,
    lastExecuted: 0,
    lastCommitted: 0,
    lastIndex: 0,
    logBytes: 0,
    membership: FOUNDERS,
    ...fields,
  };
}
