/** The `etcd_*` metrics that etcd's standard alerts and dashboard read. All are worked out on a scrape. */
import { Counter, Histogram, type Registry } from 'prom-client';
import type { Service, Status } from '../../actors/gateway/service.ts';
import { isVoter } from '../../machines/paxos/membership.ts';
import { sign, TRUSTED } from '../../machines/state/auth/caller.ts';
import type { StatusResult } from '../../machines/state/kv/commands.ts';
import { fileBytesOf, memberIdOf } from './etcd/identity.ts';

/** A name that ends in `_total` is a counter, and any other is a gauge. */
export type Figure<From> = readonly [name: string, help: string, read: (from: From) => number];

export const ETCD_OF_STATUS: readonly Figure<Status>[] = [
  ['server_has_leader', 'Whether it knows of a leader.', (s) => Number(s.leader !== undefined)],
  ['server_is_leader', 'Whether it leads.', (s) => Number(s.role === 'leader')],
  ['server_is_learner', 'Whether it has no vote.', (s) => Number(!isVoter(s.membership, s.id))],
  ['server_leader_changes_seen_total', 'Leaderships that it has seen.', (s) => s.leaderChanges],
  ['server_proposals_committed_total', 'Slots known to be chosen.', (s) => s.lastCommitted],
  ['server_proposals_applied_total', 'Slots executed.', (s) => s.lastExecuted],
  ['server_proposals_pending', 'Requests not yet answered.', (s) => s.pendingRequests],
  ['mvcc_db_total_size_in_bytes', "What the state's files take.", fileBytesOf],
  ['mvcc_db_total_size_in_use_in_bytes', 'The state, with its history.', (s) => s.stateBytes],
];

export const ETCD_OF_STORE: readonly Figure<StatusResult>[] = [
  ['server_quota_backend_bytes', 'The quota of live data.', (s) => s.settings.quotaBytes],
  ['debugging_mvcc_current_revision', 'The revision of the keys.', (s) => s.revision],
  ['debugging_mvcc_compact_revision', 'Where history starts.', (s) => s.compactRevision],
];

/** From 1 ms to 8 s, as etcd's. */
const BUCKETS_S = Array.from({ length: 14 }, (_, step) => 0.001 * 2 ** step);

/** Nothing once the peer is stopping. */
export function storeStatusOf(service: Service): StatusResult | undefined {
  let status: StatusResult | undefined;
  service.submit<StatusResult>({
    kind: 'query',
    body: sign({ op: 'status' }, TRUSTED),
    forward: false,
    local: true,
    done(outcome) {
      if (outcome.ok) status = outcome.result;
    },
  });
  return status;
}

export function etcdDiskHistograms(registry: Registry): Record<'sync' | 'save', Histogram> {
  const histogram = (work: string, help: string): Histogram => {
    const name = `etcd_disk_${work}_duration_seconds`;
    return new Histogram({ name, help, buckets: BUCKETS_S, registers: [registry] });
  };
  return {
    sync: histogram('wal_fsync', 'How long a write of the log took, with its sync.'),
    save: histogram('backend_commit', 'How long a save of the state took.'),
  };
}

/** The links are on another thread, and report only changes. Returns what samples them at a scrape. */
export function sampleLinks(registry: Registry): (status: Status) => void {
  const shared = { labelNames: ['To'], registers: [registry] };
  const failures = new Counter({
    name: 'etcd_network_peer_sent_failures_total',
    help: 'Heartbeat intervals with no link to a member, as sampled at each scrape.',
    ...shared,
  });
  const roundTrips = new Histogram({
    name: 'etcd_network_peer_round_trip_time_seconds',
    help: 'The round trip of the link to a member, as sampled at each scrape.',
    buckets: BUCKETS_S,
    ...shared,
  });
  const sentBytes = new Counter({
    name: 'etcd_network_peer_sent_bytes_total',
    help: 'Bytes sent to a member.',
    ...shared,
  });
  const receivedBytes = new Counter({
    name: 'etcd_network_peer_received_bytes_total',
    help: 'Bytes received from a member.',
    ...shared,
    labelNames: ['From'],
  });
  let known: string[] = [];
  let sampledAtMs: number | undefined;
  return ({ id: self, membership, links, carried, commitIntervalMs }) => {
    sentBytes.reset();
    receivedBytes.reset();
    for (const { id, sent, received } of carried) {
      const member = memberIdOf(id).toString(16);
      sentBytes.inc({ To: member }, sent);
      receivedBytes.inc({ From: member }, received);
    }
    const nowMs = performance.now();
    const intervals = (nowMs - (sampledAtMs ?? nowMs)) / commitIntervalMs;
    sampledAtMs = nowMs;
    const others = membership.members.filter(({ id }) => id !== self);
    const sampled = others.map(({ id }) => {
      const To = memberIdOf(id).toString(16);
      const link = links.find((each) => each.id === id);
      failures.inc({ To }, link ? 0 : intervals);
      if (link) roundTrips.observe({ To }, (link.roundTripMs ?? 0) / 1000);
      return To;
    });
    for (const To of known.filter((each) => !sampled.includes(each))) {
      failures.remove({ To });
      roundTrips.remove({ To });
    }
    known = sampled;
  };
}
