/** Every method that is served, over gRPC and as JSON alike. */

import type { Method } from '../calls/call.ts';
import { AUTH_METHODS } from './auth.ts';
import { CLUSTER_METHODS } from './cluster.ts';
import { ELECTION_METHODS } from './election.ts';
import { HEALTH_METHODS } from './health.ts';
import { KV_METHODS } from './kv.ts';
import { LEASE_METHODS } from './lease.ts';
import { LOCK_METHODS } from './lock.ts';
import { MAINTENANCE_METHODS } from './maintenance.ts';
import { WATCH_METHODS } from './watch.ts';

export const METHODS: readonly Method[] = [
  ...KV_METHODS,
  ...WATCH_METHODS,
  ...LEASE_METHODS,
  ...CLUSTER_METHODS,
  ...MAINTENANCE_METHODS,
  ...AUTH_METHODS,
  ...LOCK_METHODS,
  ...ELECTION_METHODS,
  ...HEALTH_METHODS,
];

/** Matched against a gRPC path or a path of the JSON API. */
const UNSUPPORTED: readonly (readonly [RegExp, string])[] = [
  [/[/.]maintenance\/hash$/i, "Hash is of etcd's database file, which Quorate lacks; use HashKV"],
  [/[/.]maintenance\/downgrade$/i, "Downgrade changes etcd's version, which Quorate lacks"],
];

export function whyUnsupported(path: string): string {
  const known = UNSUPPORTED.find(([pattern]) => pattern.test(path));
  return known?.[1] ?? 'no such method; docs/reference/etcd.md lists those that are served';
}
