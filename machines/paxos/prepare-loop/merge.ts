import { invariant } from '../../invariant.ts';
import { type Instance, isSameValue } from '../instance.ts';
import { instanceAt, type Slots, withInstances } from '../slots.ts';

/**
 * Log recovery (paper 3.1): in each slot the highest ballot wins, whatever order the promises come
 * in. A chosen value needs no rule of its own, since every later ballot has proposed it too.
 */
export function merge(merged: Slots, instances: readonly Instance[]): Slots {
  const winners = instances.filter(({ index, ballot, value }) => {
    const rival = instanceAt(merged, index);
    if (rival?.ballot === ballot) {
      invariant(isSameValue(rival.value, value), 'a ballot has one value for a slot');
    }
    return !rival || ballot > rival.ballot;
  });
  return withInstances(merged, winners);
}
