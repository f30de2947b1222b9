import type { Ballot } from './ballot.ts';
import type { Membership, PeerId } from './membership.ts';

/** Client commands, encoded once by the peer that received them. No chart looks inside. */
export interface Batch {
  readonly kind: 'batch';
  /** The leadership it was made for. It keeps this ballot when a later leader replays it. */
  readonly ballot: Ballot;
  /** The peer whose clients wait for the results, and its name for the batch. */
  readonly origin: PeerId;
  readonly id: number;
  readonly commands: Uint8Array;
}

/** Raises the feature level, provided that the members are still those who were found to support it. */
export interface Upgrade {
  readonly kind: 'upgrade';
  readonly featureLevel: number;
  readonly membershipVersion: number;
}

export type Value =
  | Batch
  | Upgrade
  | { readonly kind: 'noop' }
  | { readonly kind: 'membership'; readonly membership: Membership };

export const NOOP: Value = { kind: 'noop' };

/** A value accepted for one slot of the log. Slots are numbered from 1. */
export interface Instance {
  readonly index: number;
  readonly ballot: Ballot;
  readonly value: Value;
}

/** Roughly what an instance costs in memory beside its commands. */
const INSTANCE_OVERHEAD_BYTES = 256;

export function sizeOf({ value }: Pick<Instance, 'value'>): number {
  return INSTANCE_OVERHEAD_BYTES + (value.kind === 'batch' ? value.commands.length : 0);
}

export function isSameValue(a: Value, b: Value): boolean {
  if (a.kind === 'batch' && b.kind === 'batch') {
    return a.ballot === b.ballot && a.origin === b.origin && a.id === b.id;
  }
  if (a.kind === 'membership' && b.kind === 'membership') {
    return describe(a.membership) === describe(b.membership);
  }
  if (a.kind === 'upgrade' && b.kind === 'upgrade') {
    return a.featureLevel === b.featureLevel && a.membershipVersion === b.membershipVersion;
  }
  return a.kind === b.kind;
}

function describe({ version, members }: Membership): string {
  return JSON.stringify([version, members.map((member) => Object.entries(member).sort())]);
}

/**
 * The membership that governs the slots after this value. A change that was overtaken by another
 * before it was chosen does nothing, so it cannot undo that one.
 */
export function membershipAfter(membership: Membership, value: Value): Membership {
  return value.kind === 'membership' && value.membership.version === membership.version + 1
    ? value.membership
    : membership;
}

/** `first`, then each membership that the instances, in order, would bring in. */
export function membershipsThrough(first: Membership, instances: Iterable<Instance>): Membership[] {
  const memberships = [first];
  let current = first;
  for (const { value } of instances) {
    const next = membershipAfter(current, value);
    if (next !== current) memberships.push(next);
    current = next;
  }
  return memberships;
}
