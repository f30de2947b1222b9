/** Watchers of what the other workloads write. They move when their peer dies or loses its leader. */
import type { Watcher } from '../../../actors/watches/hub.ts';
import type { EventsResult, KeyRange, KvEvent } from '../../../machines/state/kv/commands.ts';
import { describeData } from '../../trace/summary.ts';
import type { Counts } from '../checkers/coverage.ts';
import type { Cluster } from '../cluster.ts';
import type { SimulatedPeer } from '../world/peer.ts';
import { RetryingClient } from './retrying-client.ts';
import type { Workload } from './workload.ts';

const RANGES: readonly KeyRange[] = [
  { key: '\0', end: '\0' },
  { key: 'bank/b', end: 'bank/d' },
  { key: 'k0' },
  { key: 'quiet' },
];
const CHECK_MS = 400;

interface Client {
  readonly range: KeyRange;
  readonly events: KvEvent[];
  progress: number;
  /** Says whether it can stay where it is. */
  isServed: () => boolean;
  watcher?: Watcher;
}

export class WatchWorkload implements Pick<Workload, 'burst' | 'judge'> {
  readonly #cluster: Cluster;
  readonly #counts: Counts;
  readonly #clients: Client[];

  constructor(cluster: Cluster, counts: Counts) {
    this.#counts = counts;
    this.#cluster = cluster;
    this.#clients = RANGES.map((range) => ({
      range,
      events: [],
      progress: 1,
      isServed: () => false,
    }));
    this.#check();
  }

  burst(): void {
    const { dice } = this.#cluster;
    if (dice.chance(0.3)) this.#move(dice.pick(this.#clients));
  }

  /** Compares what each watcher was told, peer after peer, with one peer's history in the end. */
  async judge(): Promise<void> {
    const cluster = this.#cluster;
    for (const client of this.#clients) {
      const query = { op: 'events', ...client.range, from: 1 };
      const { events, next } = await new RetryingClient(cluster).query<EventsResult>(query);
      const isLevel = (): boolean => (client.watcher?.progress ?? 0) >= next - 1;
      await cluster.runUntil('a watcher has caught up', isLevel);
      const told = client.events.filter(({ entry }) => entry.modRevision < next);
      if (describe(told) === describe(events)) continue;
      cluster.violate('watches', `a watcher saw ${describe(told)}, not ${describe(events)}`);
    }
  }

  #check(): void {
    for (const client of this.#clients) if (!client.isServed()) this.#move(client);
    this.#cluster.after(CHECK_MS, () => this.#check());
  }

  #move(client: Client): void {
    const peer = this.#cluster.dice.pick(this.#cluster.peers);
    const { running } = peer;
    if (!running) return;
    const { watches } = running.execution;
    const pullSoon = (): void => this.#onThread(peer, () => this.#pull(client, watcher, pullSoon));
    client.watcher?.close();
    client.progress = Math.max(client.progress, client.watcher?.progress ?? 0);
    const watcher = watches.watch({ ...client.range, from: client.progress + 1 }, pullSoon);
    client.watcher = watcher;
    client.isServed = () => peer.running === running && watches.hasLeader;
    pullSoon();
  }

  #onThread({ process }: SimulatedPeer, work: () => void): void {
    const { dice, nowMs } = this.#cluster;
    process?.threadOf('gateway').at(nowMs + dice.skewed(400), work);
  }

  #pull(client: Client, watcher: Watcher, again: () => void): void {
    if (client.watcher !== watcher) return;
    const before = Math.max(client.progress, watcher.progress);
    const { events, compactRevision } = watcher.pull(this.#cluster.dice.pick([1, 1000, 100_000]));
    const isDue = ({ entry }: KvEvent): boolean =>
      entry.modRevision > before && entry.modRevision <= watcher.progress;
    if (compactRevision !== undefined || !events.every(isDue)) {
      const detail = `between progress ${before} and ${watcher.progress} came ${describe(events)}`;
      this.#cluster.violate('watches', detail);
    }
    this.#counts['watched events'] += events.length;
    client.events.push(...events);
    if (watcher.isPending) again();
  }
}

function describe(events: readonly KvEvent[]): string {
  const each = events.map(
    ({ type, entry }) => `${type} ${entry.key}@${entry.modRevision} ${describeData(entry.value)}`,
  );
  return `[${each.join(', ')}]`;
}
