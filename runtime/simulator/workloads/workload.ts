import type { PeerId } from '../../../machines/paxos/membership.ts';
import type { Counts } from '../checkers/coverage.ts';
import type { Cluster } from '../cluster.ts';

/** Clients of a simulated cluster. They report what they find wrong with `cluster.violate`. */
export interface Workload {
  /** Called before any fault. */
  begin?(): Promise<void>;
  /** Makes a few requests, now and in the next moments. Faults are timed to meet them. */
  burst(): void;
  /** Called after the last fault. From now on it stops no peer until it judges. */
  end?(): void;
  /** These peers are healthy and a majority, so each of them must now get a request done. */
  demand(peers: readonly PeerId[]): Promise<void>;
  /** Called last, on the healed cluster, to judge the whole history. */
  judge(): Promise<void>;
}

export type WorkloadFactory = (cluster: Cluster, counts: Counts) => Workload;
