/** Every method that is served, over gRPC and as JSON alike. */

import type { Method } from '../calls/call.ts';
import { AUTH_METHODS } from './auth.ts';
import { CLUSTER_METHODS } from './cluster.ts';
import { KV_METHODS } from './kv.ts';
import { LEASE_METHODS } from './lease.ts';
import { MAINTENANCE_METHODS } from './maintenance.ts';
import { WATCH_METHODS } from './watch.ts';

export const METHODS: readonly Method[] = [
  ...KV_METHODS,
  ...WATCH_METHODS,
  ...LEASE_METHODS,
  ...CLUSTER_METHODS,
  ...MAINTENANCE_METHODS,
  ...AUTH_METHODS,
];

/** Matched against a gRPC path or a path of the JSON API. */
const UNSUPPORTED: readonly (readonly [RegExp, string])[] = [
  [
    /^\/(v3lockpb\.|v3electionpb\.|v3\w*\/(lock|election)\/)/,
    "the Lock and Election services are not served; use your client's own lock or election, which needs only keys, leases and watches",
  ],
  [/[/.]maintenance\/hash$/i, "Hash is of etcd's database file, which Quorate lacks; use HashKV"],
  [/[/.]maintenance\/downgrade$/i, "Downgrade changes etcd's version, which Quorate lacks"],
];

export function whyUnsupported(path: string): string {
  const known = UNSUPPORTED.find(([pattern]) => pattern.test(path));
  return known?.[1] ?? 'no such method; docs/etcd.md lists those that are served';
}
