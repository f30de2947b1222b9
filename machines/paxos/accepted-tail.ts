/** What a survivor's log holds beyond its checkpoint, as the start of a new cluster's log. */
import type { Ballot } from './ballot.ts';
import type { AcceptorRecord, Checkpoint } from './durable.ts';
import { membershipAfter, type Value } from './instance.ts';
import type { Membership } from './membership.ts';

export interface AcceptedTail {
  /** In order. Whichever of them were chosen, all are now taken to be. */
  readonly values: readonly Value[];
  /** Slots that the survivor never received, though it has later ones. */
  readonly missingSlots: number;
  /** No ballot in the log or the checkpoint is higher. */
  readonly ballot: Ballot;
  /** The old cluster's, at the end of the log. */
  readonly membership: Membership;
}

/**
 * Holes are closed up, and changes of the old membership left out. Batches keep their ballots, so
 * the executor voids those that it would have voided.
 */
export function acceptedTail(
  checkpoint: Checkpoint,
  { promised, instances }: AcceptorRecord,
  founders: Membership,
): AcceptedTail {
  const tail = instances.filter(({ index }) => index > checkpoint.lastExecuted);
  const values: Value[] = [];
  let { membership } = checkpoint;
  let ballot = Math.max(promised, checkpoint.ballot);
  for (const { value, ballot: accepted } of tail) {
    ballot = Math.max(ballot, accepted);
    if (value.kind === 'membership') membership = membershipAfter(membership, value);
    else if (value.kind !== 'upgrade') values.push(value);
    // The level must rise at the same place as it did, or later commands would get other results.
    else if (value.membershipVersion === membership.version) {
      values.push({ ...value, membershipVersion: founders.version });
    }
  }
  const lastIndex = tail.at(-1)?.index ?? checkpoint.lastExecuted;
  const missingSlots = lastIndex - checkpoint.lastExecuted - tail.length;
  return { values, missingSlots, ballot, membership };
}
