/** The `etcd_*` metrics that etcd's standard alerts and dashboard read. All are worked out on a scrape. */
import type { Service, Status } from '../../actors/gateway/service.ts';
import { isVoter } from '../../machines/paxos/membership.ts';
import { sign, TRUSTED } from '../../machines/state/auth/caller.ts';
import type { StatusResult } from '../../machines/state/kv/commands.ts';
import { fileBytesOf, memberIdOf } from './etcd/identity.ts';
import { type Family, Histogram, histogramFamily } from './prometheus.ts';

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

export class EtcdDiskMetrics {
  readonly sync = new Histogram(BUCKETS_S);
  readonly save = new Histogram(BUCKETS_S);

  families(): Family[] {
    const family = (work: string, help: string, histogram: Histogram): Family =>
      histogramFamily(`etcd_disk_${work}_duration_seconds`, help, histogram);
    return [
      family('wal_fsync', 'How long a write of the log took, with its sync.', this.sync),
      family('backend_commit', 'How long a save of the state took.', this.save),
    ];
  }
}

/** The links are on another thread, and report only changes. So they are sampled at each scrape. */
export class LinkMetrics {
  /** By etcd's id for each other member. */
  #members = new Map<string, { failures: number; readonly roundTrips: Histogram }>();
  #carried: Status['carried'] = [];
  #sampledAtMs: number | undefined;

  sample({ id: self, membership, links, carried, commitIntervalMs }: Status): void {
    this.#carried = carried;
    const nowMs = performance.now();
    const intervals = (nowMs - (this.#sampledAtMs ?? nowMs)) / commitIntervalMs;
    this.#sampledAtMs = nowMs;
    const before = this.#members;
    this.#members = new Map();
    for (const { id } of membership.members) {
      if (id === self) continue;
      const to = labelOf(id);
      const figures = before.get(to) ?? { failures: 0, roundTrips: new Histogram(BUCKETS_S) };
      const link = links.find((each) => each.id === id);
      if (link) figures.roundTrips.observe((link.roundTripMs ?? 0) / 1000);
      else figures.failures += intervals;
      this.#members.set(to, figures);
    }
  }

  families(): Family[] {
    return [
      {
        name: 'etcd_network_peer_sent_failures_total',
        help: 'Heartbeat intervals with no link to a member, as sampled at each scrape.',
        samples: () => [...this.#members].map(([To, { failures }]) => [{ To }, failures]),
      },
      {
        name: 'etcd_network_peer_round_trip_time_seconds',
        help: 'The round trip of the link to a member, as sampled at each scrape.',
        type: 'histogram',
        samples: () =>
          [...this.#members].flatMap(([To, { roundTrips }]) =>
            roundTrips.count > 0 ? roundTrips.samples({ To }) : [],
          ),
      },
      {
        name: 'etcd_network_peer_sent_bytes_total',
        help: 'Bytes sent to a member.',
        samples: () => this.#carried.map(({ id, sent }) => [{ To: labelOf(id) }, sent]),
      },
      {
        name: 'etcd_network_peer_received_bytes_total',
        help: 'Bytes received from a member.',
        samples: () => this.#carried.map(({ id, received }) => [{ From: labelOf(id) }, received]),
      },
    ];
  }
}

function labelOf(id: number): string {
  return memberIdOf(id).toString(16);
}
