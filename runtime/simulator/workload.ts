import type { Cluster } from './cluster.ts';
import type { Counts } from './coverage.ts';

/** Clients of a simulated cluster. They report what they find wrong with `cluster.violate`. */
export interface Workload {
  /** Makes a few requests, now and in the next moments. Faults are timed to meet them. */
  burst(): void;
  /** Called when the cluster has healed. It must get work done, then judge its whole history. */
  finish(): Promise<void>;
}

export type WorkloadFactory = (cluster: Cluster, counts: Counts) => Workload;
