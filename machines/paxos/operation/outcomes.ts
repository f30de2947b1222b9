/** What an operator may ask, and what it may be told. */
import type { Member, Membership, PeerId } from '../membership.ts';
import type { Change, Objection } from '../reconfiguration.ts';

/** A handover with no `to` is to any other voter that has caught up. */
export type Task = Change | { readonly kind: 'handOver'; readonly to?: PeerId };

/** Every code but `unknown` means that the membership has not been changed and will not be. */
export interface Failure {
  readonly ok: false;
  readonly code: Objection['code'] | 'no-leader' | 'overloaded' | 'stopping' | 'unknown';
  /** The cause and the remedy, for a person. */
  readonly message: string;
}

export interface Changed {
  /** The member that was added, changed or removed. */
  readonly member: Member;
  readonly membership: Membership;
}

/** The result of a handover is the new leader. */
export type Outcome = { readonly ok: true; readonly result: Changed | PeerId } | Failure;

export const MAX_OPERATIONS = 32;

const failure = (code: Failure['code'], message: string): Failure => ({ ok: false, code, message });

export const TOO_MANY = failure(
  'overloaded',
  `${MAX_OPERATIONS} requests to change the cluster are waiting; retry`,
);
export const STOPPING = failure('stopping', 'this peer is stopping; use another');
export const NO_LEADER = failure(
  'no-leader',
  'no leader is reachable; check that most voters are up',
);
export const UNSETTLED = failure(
  'not-ready',
  'an earlier change of membership is not yet saved by a quorum; retry',
);
export const NOT_TAKEN_OVER = failure(
  'not-ready',
  'the leader has not been able to hand over; retry',
);
export const UNKNOWN = failure(
  'unknown',
  'outcome unknown: the change was proposed, but no quorum is known to have saved it; ' +
    'keep every peer and its data, and check "quorate member list"',
);
