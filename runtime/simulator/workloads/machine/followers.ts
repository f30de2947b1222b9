/** Followers of the machine's notifications. They move from peer to peer, and take small pages. */
import type { Follower } from '../../../../actors/user-machine/notifications.ts';
import { userValues } from '../../../../actors/user-machine/values.ts';
import type { Call } from '../../checkers/calls.ts';
import type { Counts } from '../../checkers/coverage.ts';
import type { Cluster } from '../../cluster.ts';
import type { SimulatedPeer } from '../../world/peer.ts';
import type { Process } from '../../world/process.ts';
import { PLAIN } from './module.ts';

const TOPICS = [
  { topic: PLAIN, isPrefix: true },
  { topic: 'player/a', isPrefix: false },
];
const CHECK_MS = 400;
const PAGE_BYTES = 100;

interface Client {
  readonly topic: string;
  readonly isPrefix: boolean;
  /** What it is yet to be given, as text. */
  readonly owed: string[];
  from: number;
  place?: { readonly peer: SimulatedPeer; readonly process: Process; readonly follower: Follower };
}

const describe = (position: number, topic: string, value: unknown): string =>
  `${position} ${topic} ${JSON.stringify(value)}`;

export class Followers {
  readonly #cluster: Cluster;
  readonly #counts: Counts;
  readonly #clients: Client[] = TOPICS.map((topics) => ({ ...topics, owed: [], from: 0 }));
  #position = 0;

  constructor(cluster: Cluster, counts: Counts) {
    this.#cluster = cluster;
    this.#counts = counts;
    this.#check();
  }

  get areUpToDate(): boolean {
    return this.#clients.every(({ owed }) => owed.length === 0);
  }

  /** On the first peer to make the call. */
  called({ acts }: Call): void {
    for (const [name, topic, value] of acts) {
      if (name !== 'notify') continue;
      for (const client of this.#clients) {
        const isOwed = client.isPrefix ? topic.startsWith(client.topic) : topic === client.topic;
        if (isOwed) client.owed.push(describe(this.#position, topic, value));
      }
      this.#position++;
    }
  }

  burst(): void {
    const { dice } = this.#cluster;
    if (dice.chance(0.5)) this.#move(dice.pick(this.#clients));
  }

  #check(): void {
    for (const client of this.#clients) {
      const { peer, process } = client.place ?? {};
      const isServed = peer?.process === process && peer?.running?.execution.watches.hasLeader;
      if (!isServed) this.#move(client);
    }
    this.#cluster.after(CHECK_MS, () => this.#check());
  }

  #move(client: Client): void {
    const peer = this.#cluster.dice.pick(this.#cluster.peers);
    const { process, running } = peer;
    if (!process || !running?.execution.user) return;
    const pullSoon = (): void => void process.threadOf('gateway').at(0, pull);
    const pull = (): void => {
      if (client.place?.follower !== follower) return;
      const { notifications, next } = follower.pull(PAGE_BYTES);
      for (const { position, topic, body } of notifications) {
        this.#given(client, describe(position, topic, userValues.decode(body)));
      }
      client.from = Math.max(client.from, next);
      if (follower.isPending) pullSoon();
    };
    const follower = running.execution.user.notifications.follow(client, pullSoon);
    client.place?.follower.close();
    client.place = { peer, process, follower };
    pullSoon();
  }

  #given({ owed }: Client, text: string): void {
    const expected = owed.shift() ?? 'nothing';
    this.#counts.notifications++;
    if (text === expected) return;
    this.#cluster.violate('notifications come once, in order', `${text} came for ${expected}`);
  }
}
