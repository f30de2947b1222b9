/** A simulated cluster under a steady trickle of writes, watched for who leads and what is accepted. */
import { Cluster, type ClusterOptions } from '../../../runtime/simulator/cluster.ts';

export const PARTITION_MS = 20_000;
const TICK_MS = 100;

export class Trial {
  readonly cluster: Cluster;
  /** The winner of each election, in order. */
  readonly winners: number[] = [];
  /** When each write was acknowledged. */
  readonly acceptedMs: number[] = [];
  /** The first leader, and the others in an order that the seed chooses. */
  leader: number;
  followers: number[];

  static async start(seed: number, options: Partial<ClusterOptions> = {}) {
    const latencyMs = [0.2, 1, 5][seed % 3];
    const placement = seed % 2 ? 'grouped' : 'per-role';
    const trial = new Trial(new Cluster({ seed, latencyMs, placement, ...options }));
    const { cluster } = trial;
    await cluster.elect();
    await cluster.runFor(cluster.dice.between(600, 900));
    trial.leader = cluster.leader.id;
    const ids = cluster.peers.map(({ id }) => id);
    trial.followers = cluster.dice.shuffled(ids.filter((id) => id !== trial.leader));
    return trial;
  }

  private constructor(cluster: Cluster) {
    this.cluster = cluster;
    cluster.observe({
      sent: ({ id }, { message }) => void (message.type === 'lead' && this.winners.push(id)),
    });
  }

  /**
   * Each tick offers a write to every peer that thinks it leads. `share` is of the ticks in which
   * one was acknowledged.
   */
  async write(durationMs: number, tickMs = TICK_MS) {
    const { cluster, acceptedMs, winners } = this;
    const body = { op: 'put', key: 'k', value: Buffer.from('v') };
    const done = ({ ok }) => void (ok && acceptedMs.push(cluster.nowMs));
    const earlierElections = winners.length;
    const ticks = durationMs / tickMs;
    let good = 0;
    for (let tick = 0; tick < ticks; tick++) {
      const before = acceptedMs.length;
      for (const { id, running } of cluster.peers) {
        if (running) cluster.submit(id, { kind: 'command', body, forward: false, done });
      }
      await cluster.runFor(tickMs);
      if (acceptedMs.length > before) good++;
    }
    return { share: good / ticks, winners: winners.slice(earlierElections) };
  }

  /** The peers that win an election in this time, with no load. */
  async idle(durationMs: number) {
    const earlierElections = this.winners.length;
    await this.cluster.runFor(durationMs);
    return this.winners.slice(earlierElections);
  }

  /** Leaves only the hub's links. Of three peers, that makes a chain. */
  keepOnlyLinksOf(hub: number) {
    const { network, peers } = this.cluster;
    const spokes = peers.map(({ id }) => id).filter((id) => id !== hub);
    network.healAll();
    for (const spoke of spokes) network.partition([spoke], spokes);
  }

  /** Keeps a peer from every new slot, and not from the heartbeats, while some are written. */
  async leaveBehind(id: number) {
    const { network } = this.cluster;
    const news = ['accept', 'learn', 'behind'];
    network.drops = (_, { to, message }) => to === id && news.includes(message.type);
    await this.write(2000);
    network.drops = undefined;
  }
}
