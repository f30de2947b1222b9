import { LeaseWorkload } from './leases.ts';
import { RegisterWorkload } from './registers.ts';
import { SessionWorkload } from './sessions.ts';
import { WatchWorkload } from './watches.ts';
import type { WorkloadFactory } from './workload.ts';

/** The registers, with sessions, transactions, leases and watches beside them on the same store. */
export const storeWorkload: WorkloadFactory = (cluster, counts) => {
  const registers = new RegisterWorkload(cluster, counts);
  const parts = [
    registers,
    new SessionWorkload(cluster, counts),
    new LeaseWorkload(cluster, counts),
    new WatchWorkload(cluster, counts),
  ];
  return {
    burst() {
      for (const part of parts) part.burst();
    },
    demand: (peers) => registers.demand(peers),
    async judge() {
      for (const part of parts) await part.judge();
    },
  };
};
