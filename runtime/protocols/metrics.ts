/** A peer's Prometheus metrics. Only latency is recorded per request; the rest is read on a scrape. */
import type { Outcome, Request, Service, Status } from '../../actors/gateway/service.ts';
import { roundOf } from '../../machines/paxos/ballot.ts';
import { clientAddressOf, seatOf } from '../../machines/paxos/membership.ts';
import type { PeerProgress } from '../../machines/paxos/messages.ts';
import { countOpenDescriptors, descriptorLimit } from '../../transport/descriptors.ts';
import type { Budget } from './budget.ts';
import { CallMetrics } from './call-metrics.ts';
import {
  ETCD_OF_STATUS,
  ETCD_OF_STORE,
  EtcdDiskMetrics,
  type Figure,
  LinkMetrics,
  storeStatusOf,
} from './etcd-metrics.ts';
import {
  CONTENT_TYPE,
  type Family,
  Histogram,
  histogramFamily,
  renderFamilies,
  type Sample,
} from './prometheus.ts';
import type { Traffic } from './traffic.ts';

const OF_STATUS: readonly Figure<Status>[] = [
  ['is_leader', 'Whether this peer leads.', (s) => Number(s.role === 'leader')],
  ['has_leader', 'Whether this peer knows of a leader.', (s) => Number(s.leader !== undefined)],
  ['leader_changes_total', 'Leaderships that this process has seen.', (s) => s.leaderChanges],
  ['promised_round', 'The round of the promised ballot.', (s) => roundOf(s.promised)],
  ['members', 'Peers in the membership.', (s) => s.membership.members.length],
  ['voters', 'Members that vote.', (s) => s.membership.members.filter((m) => m.voter).length],
  ['membership_version', 'Changes of membership so far.', (s) => s.membership.version],
  ['diverged_peers', 'Peers whose state differs from this one.', (s) => s.alarms.length],
  ['disk_stalled', 'Whether a sync or a save is overdue.', (s) => Number(s.stall !== undefined)],
  ['state_keys', 'Rows in the state store.', (s) => s.stateKeys],
  ['state_bytes', 'The size of the state, with its history.', (s) => s.stateBytes],
  ['state_disk_bytes', "What the state's files take.", (s) => s.diskBytes],
  ['snapshots_sent_total', 'Snapshots sent to other peers.', (s) => s.snapshotsSent],
  ['snapshots_installed_total', 'Snapshots taken in from others.', (s) => s.snapshotsInstalled],
  ['snapshots_written_total', 'Snapshots of --trim periodic.', (s) => s.snapshotsWritten],
  ['commit_interval_seconds', 'The time between heartbeats.', (s) => s.commitIntervalMs / 1000],
  ['trimmed_slot', 'The last slot dropped from the log.', (s) => s.trimmed],
  ['global_last_executed_slot', 'The slot up to which logs may go.', (s) => s.globalLastExecuted],
  ['last_saved_slot', 'The last executed slot that would survive a crash.', (s) => s.lastSaved],
  ['last_executed_slot', 'The last slot applied to the state machine.', (s) => s.lastExecuted],
  ['last_committed_slot', 'The last slot known to be chosen.', (s) => s.lastCommitted],
  ['last_slot', 'The highest slot in the log.', (s) => s.lastIndex],
  ['log_slots', 'The length of the log.', (s) => s.lastIndex - s.trimmed],
  ['log_bytes', 'The size of the commands in the log.', (s) => s.logBytes],
  ['pending_requests', 'Requests taken and not yet answered.', (s) => s.pendingRequests],
];

const OF_EACH_PEER: readonly Figure<PeerProgress>[] = [
  ['peer_last_committed_slot', 'What a peer has committed, to its leader.', (p) => p.lastCommitted],
  ['peer_last_executed_slot', 'What a peer has executed, to its leader.', (p) => p.lastExecuted],
  ['peer_missed_heartbeats', "Heartbeats sent since a peer's last reply.", (p) => p.silence],
];

const OF_PROCESS: readonly Figure<NodeJS.Process>[] = [
  ['resident_memory_bytes', 'Resident memory.', (p) => p.memoryUsage.rss()],
  ['start_time_seconds', 'When it started.', (p) => Math.round(Date.now() / 1000 - p.uptime())],
  ['open_fds', 'Open file descriptors.', () => countOpenDescriptors() ?? 0],
  ['max_fds', 'The limit on them.', () => Math.min(descriptorLimit(), Number.MAX_SAFE_INTEGER)],
  ['cpu_seconds_total', 'CPU time used.', (p) => (p.cpuUsage().user + p.cpuUsage().system) / 1e6],
];

const OF_BUDGET: readonly Figure<Budget>[] = [
  ['client_arriving_bytes', 'Room held for long requests.', (b) => b.arriving.usedBytes],
  ['client_pending_bytes', 'Room held by undecided requests.', (b) => b.pending.usedBytes],
  ['client_unread_bytes', 'Replies that clients have yet to read.', (b) => b.unread.usedBytes],
];

/** From 250 µs to 8 s. */
const LATENCY_BUCKETS_S = Array.from({ length: 16 }, (_, step) => 0.00025 * 2 ** step);

export class Metrics {
  readonly contentType: string = CONTENT_TYPE;
  /** Of etcd's API, as gRPC or as JSON. */
  readonly calls = new CallMetrics();
  readonly #families: Family[] = [];
  readonly #sampleLinks: () => void;
  readonly #histograms: Histogram[] = [];
  #refusedConnections = 0;

  constructor(service: Service, budget: Budget, connections: () => number) {
    this.#expose('quorate', OF_STATUS, () => service.status());
    this.#expose('quorate', OF_BUDGET, () => budget);
    this.#expose('process', OF_PROCESS, () => process);
    const ofPort: Figure<this>[] = [
      ['client_connections', 'Open client connections.', connections],
      ['refused_connections_total', 'Connections over the limit.', () => this.#refusedConnections],
    ];
    this.#expose('quorate', ofPort, () => this);
    this.#expose('etcd', ETCD_OF_STATUS, () => service.status());
    this.#expose('etcd', ETCD_OF_STORE, () => storeStatusOf(service));
    const ofCalls: Figure<CallMetrics>[] = [
      ['received_bytes_total', "Bytes of requests to etcd's API.", (c) => c.receivedBytes],
      ['sent_bytes_total', "Bytes of responses from etcd's API.", (c) => c.sentBytes],
    ];
    this.#expose('etcd_network_client_grpc', ofCalls, () => this.calls);
    const links = new LinkMetrics();
    this.#sampleLinks = () => links.sample(service.status());
    this.#families.push(...links.families(), ...this.calls.families());
    this.#collect('quorate_member_is_voter', 'Whether a member votes.', () => {
      const { clusterId: cluster, membership } = service.status();
      return membership.members.map((member) => [
        {
          cluster,
          peer: seatOf(member.id),
          address: member.address,
          client_address: clientAddressOf(member),
        },
        Number(member.voter),
      ]);
    });
    for (const [name, help, read] of OF_EACH_PEER) {
      this.#collect(`quorate_${name}`, help, () =>
        service.status().peers.map((peer) => [{ peer: seatOf(peer.id) }, read(peer)]),
      );
    }
  }

  /** The same service, with its requests counted and timed. */
  measure(service: Service): Service {
    const latency = { command: this.#histogram('write'), query: this.#histogram('read') };
    this.#histograms.push(latency.command, latency.query);
    const counts: Record<Request['kind'], Record<string, number>> = {
      command: { ok: 0 },
      query: { ok: 0 },
    };
    this.#collect('quorate_requests_total', 'Requests answered.', () =>
      Object.entries({ write: counts.command, read: counts.query }).flatMap(([kind, outcomes]) =>
        Object.entries(outcomes).map(([outcome, count]): Sample => [{ kind, outcome }, count]),
      ),
    );
    this.#collect('etcd_server_proposals_failed_total', 'Writes that got no result.', () => {
      const { ok: _, rejected: __, ...failed } = counts.command;
      return [[{}, Object.values(failed).reduce((sum, count) => sum + count, 0)]];
    });
    return {
      status: () => service.status(),
      submit<Result>(request: Request<Result>) {
        const startedMs = performance.now();
        const { kind, body, forward, local } = request;
        const done = (outcome: Outcome<Result>): void => {
          const code = outcome.ok ? 'ok' : outcome.code;
          counts[kind][code] = (counts[kind][code] ?? 0) + 1;
          if (outcome.ok) latency[kind].observe((performance.now() - startedMs) / 1000);
          request.done(outcome);
        };
        service.submit({ kind, body, forward, local, done });
      },
    };
  }

  /** Returns the function that records how long a sync of the log or a save of the state took. */
  timeDisk(): (work: 'sync' | 'save', durationMs: number) => void {
    const latency = { sync: this.#histogram('sync'), save: this.#histogram('save') };
    const etcd = new EtcdDiskMetrics();
    this.#families.push(...etcd.families());
    const both = [latency, etcd];
    return (work, durationMs) => {
      for (const histograms of both) histograms[work].observe(durationMs / 1000);
    };
  }

  /** Reads and writes together, for the inspector. */
  async traffic(): Promise<Traffic> {
    const total = (of: (histogram: Histogram) => number | undefined): number =>
      this.#histograms.reduce((sum, histogram) => sum + (of(histogram) ?? 0), 0);
    return {
      requests: total(({ count }) => count),
      totalMs: 1000 * total(({ sum }) => sum),
      within: LATENCY_BUCKETS_S.map((bound, at) => [
        1000 * bound,
        total((histogram) => histogram.buckets()[at]?.[1]),
      ]),
    };
  }

  countRefusedConnection(): void {
    this.#refusedConnections++;
  }

  async render(): Promise<string> {
    this.#sampleLinks();
    return renderFamilies(this.#families);
  }

  #histogram(kind: string): Histogram {
    const histogram = new Histogram(LATENCY_BUCKETS_S);
    const help = `How long a successful ${kind} took.`;
    this.#families.push(histogramFamily(`quorate_${kind}_duration_seconds`, help, histogram));
    return histogram;
  }

  #expose<From>(
    prefix: string,
    figures: readonly Figure<From>[],
    from: () => From | undefined,
  ): void {
    for (const [name, help, read] of figures) {
      this.#collect(`${prefix}_${name}`, help, () => {
        const source = from();
        return source === undefined ? [] : [[{}, read(source)]];
      });
    }
  }

  #collect(name: string, help: string, samples: () => Sample[]): void {
    this.#families.push({ name, help, samples });
  }
}
