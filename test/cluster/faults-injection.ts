/** The tests' side of faults-preload.cjs. */
import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { TestCluster } from './harness.ts';

/** The environment of peers that can be afflicted. */
export const PRELOAD = {
  NODE_OPTIONS: `--require "${join(import.meta.dirname, 'faults-preload.cjs')}"`,
};

/** Returns the cure. */
export function afflict(cluster: TestCluster, seat: number, fault: string) {
  const file = `${cluster.dataDir(seat)}.fault`;
  writeFileSync(file, fault);
  return () => rmSync(file);
}
