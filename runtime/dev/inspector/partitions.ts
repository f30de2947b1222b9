/** The two partial partitions of the paper's section 3.6, as the links to cut. */
import { OperatorError } from '../../../actors/host/operator-error.ts';
import type { Link } from '../../inspector/view/wire.ts';

export interface Partition {
  readonly cuts: readonly Link[];
  /** What was done, and what to look for. */
  readonly story: string;
}

export function leaderLosingQuorum(seats: readonly number[], leader: number): Partition {
  const hub = seats.findLast((seat) => seat !== leader);
  if (hub === undefined || seats.length < 5) {
    throw new OperatorError('this partition needs five peers: run quorate dev --size 5');
  }
  const spokes = seats.filter((seat) => seat !== hub);
  return {
    cuts: spokes.flatMap((a) => spokes.filter((b) => a < b).map((b): Link => [a, b])),
    story: `Only peer ${hub} still reaches the others. Peer ${leader} will resign for want of a quorum, and only ${hub} can win.`,
  };
}

/** With more than three peers, each end of the chain is a group. */
export function chained(seats: readonly number[], leader: number): Partition {
  const [middle, ...others] = seats.filter((seat) => seat !== leader);
  if (middle === undefined || others.length === 0) {
    throw new OperatorError('this partition needs three peers: run quorate dev --size 3');
  }
  const far = others.splice(0, Math.floor(seats.length / 2));
  const near = [leader, ...others];
  return {
    cuts: near.flatMap((a) => far.map((b): Link => [a, b])),
    story: `The ends (${near.join(', ')} and ${far.join(', ')}) will unseat each other through peer ${middle}. With the adaptive timeout they slow down until ${middle} takes over.`,
  };
}
