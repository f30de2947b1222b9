import type { Checkpoint } from '../../machines/paxos/durable.ts';
import type { Instance, Value } from '../../machines/paxos/instance.ts';
import type { Membership, PeerId } from '../../machines/paxos/membership.ts';

/** What a peer's step adds to the cluster's history. */
export type Fact = { readonly peer: PeerId } & (
  | { readonly kind: 'requested'; readonly value: Value }
  | { readonly kind: 'proposed' | 'voted'; readonly instance: Instance }
  | { readonly kind: 'committed' | 'executed'; readonly index: number; readonly value: Value }
  | { readonly kind: 'reached'; readonly checkpoint: Checkpoint }
  | { readonly kind: 'readBegan'; readonly id: number }
  | { readonly kind: 'readServed'; readonly id: number; readonly lastExecuted: number }
  /** A client or an operator is told that its request has failed for certain, or may have. */
  | { readonly kind: 'denied' | 'doubted'; readonly request: string }
  /** An operator is told of success. A change comes with the membership that is said to have it. */
  | { readonly kind: 'granted'; readonly request: string; readonly membership?: Membership }
);
