/** Demands timely progress. The time allowed follows from the run's delays, and starts at the latest fault. */
import { OVERDUE_MS, REPORT_INTERVAL_MS } from '../../../actors/disk-monitor/limits.ts';
import { REQUEST_TIMEOUT_MS } from '../../../actors/gateway/gateway.ts';
import { PATIENCE_MS } from '../../../actors/snapshots/download.ts';
import { SAVE_DELAY_MS } from '../../../machines/paxos/executor/checkpoints.ts';
import { MAX_DEFEATS } from '../../../machines/paxos/prepare-loop/failure-detector.ts';
import type { Cluster } from '../cluster.ts';
import type { SimulatedPeer } from '../world/peer.ts';
import type { Counts } from './coverage.ts';
import { healthyMajority } from './health.ts';

/** One to notice that the leader has gone, and the rest for rivals that outbid each other. */
const TIMEOUTS = 6;
/** The pre-vote, two promises, a replay, a comparison of states and a write, twice over. */
const EXCHANGES = 12;
/** Faults that strike by themselves, such as one for each new leader, could do so for ever. */
const MAX_DISTURBANCES = 4;
const DOWNLOAD_MS = PATIENCE_MS.reduce((sum, ms) => sum + ms);

export class Progress {
  readonly #cluster: Cluster;
  readonly #counts: Counts;

  constructor(cluster: Cluster, counts: Counts) {
    this.#cluster = cluster;
    this.#counts = counts;
  }

  /**
   * If a healthy majority can talk, each of its peers must get a write done, and a leader whose disk
   * hangs must give way. In a partial partition one write is enough. False if nothing was owed.
   */
  async demand(key = 'progress'): Promise<boolean> {
    const cluster = this.#cluster;
    const body = { op: 'put', key, value: new Uint8Array() };
    for (let attempt = 0; attempt < MAX_DISTURBANCES; attempt++) {
      const majority = healthyMajority(cluster);
      if (!majority) return false;
      const { peers, isUndisturbed } = majority;
      const { disturbances, membership, leader } = cluster;
      const hung = isUndisturbed && leader?.isHung ? leader : undefined;
      const isDisturbed = (): boolean =>
        cluster.disturbances !== disturbances || cluster.membership !== membership;
      let owed = isUndisturbed ? peers.length : 1;
      let isOver = false;
      const write = ({ id }: SimulatedPeer): void => {
        if (isOver) return;
        cluster.submit(id, {
          kind: 'command',
          body,
          done({ ok }) {
            if (ok) owed--;
            else cluster.after(cluster.options.commitIntervalMs, () => write(cluster.peer(id)));
          },
        });
      };
      const isMet = (): boolean => owed <= 0 && (!hung || cluster.leader !== hung);
      for (const peer of peers) write(peer);
      const goal = `the healthy majority ${peers.map(({ id }) => id)} gets writes done`;
      const andLeads = hung ? `, and peer ${hung.id} gives way` : '';
      await this.#wait(goal + andLeads, () => isMet() || isDisturbed());
      isOver = true;
      if (!isMet()) continue;
      if (hung && !isDisturbed()) this.#counts['hung leaders replaced']++;
      return true;
    }
    return false;
  }

  /** For what takes a save and a heartbeat after the cluster has settled. */
  until(goal: string, isMet: () => boolean): Promise<void> {
    return this.#wait(goal, isMet, 2 * SAVE_DELAY_MS);
  }

  untilEveryPeer(
    goal: string,
    isMet: (peer: SimulatedPeer) => boolean,
    peers: readonly SimulatedPeer[] = this.#cluster.peers,
  ): Promise<void> {
    return this.until(`every peer ${goal}`, () =>
      peers.every((peer) => peer.running && isMet(peer)),
    );
  }

  async #wait(goal: string, isMet: () => boolean, extraMs = 0): Promise<void> {
    const cluster = this.#cluster;
    const startMs = cluster.nowMs;
    const allowedMs = this.#allowedMs() + extraMs;
    const dueMs = (): number => Math.max(startMs, cluster.disturbedAtMs) + allowedMs;
    while (!isMet()) {
      if (await cluster.step(dueMs())) continue;
      cluster.violate('progress', `waited ${Math.round(allowedMs)} ms in vain until ${goal}`);
    }
  }

  #allowedMs(): number {
    const { options, network, peers } = this.#cluster;
    const most = (measure: (peer: SimulatedPeer) => number): number =>
      Math.max(0, ...peers.filter(({ running }) => running).map(measure));
    const limits = peers.flatMap((a) => peers.map((b) => network.limitsOf(a.id, b.id)));
    const roundTripMs = Math.max(...limits.map((each) => each.roundTripMs));
    const bytesPerMs = (Math.min(...limits.map((each) => each.linkMbps)) * 1000) / 8;
    const syncMs = Math.max(...peers.map(({ disk }) => disk.syncLatencyMs));
    const hopMs = options.latencyMs + network.impairments.delayMs + 4 * options.threadLatencyMs;
    // A reply may wait for the sync before its own.
    const exchangeMs = roundTripMs + 2 * hopMs + 2 * syncMs + options.storeLatencyMs;

    // Peers keep the back-off and the interval that earlier faults have left them.
    const timeoutMs = most((peer) => {
      const { currentIntervalMs, defeats } = peer.snapshot('prepareLoop').context;
      return 3 * currentIntervalMs * 2 ** Math.min(defeats, MAX_DEFEATS);
    });
    const electionsMs = TIMEOUTS * Math.max(timeoutMs, 3 * options.commitIntervalMs, exchangeMs);
    const stallMs = most(({ isHung, process }) =>
      isHung || process?.threadOf('executor').isPaused ? OVERDUE_MS + 3 * REPORT_INTERVAL_MS : 0,
    );
    // Batches and downloads that a fault has lost hold their places until they time out.
    const lostMs = most((peer) => {
      if (peer.snapshot('executor').matches({ snapshot: 'downloading' })) return DOWNLOAD_MS;
      return peer.status().pendingRequests > 0 ? REQUEST_TIMEOUT_MS : 0;
    });
    const transferMs = most((peer) => {
      const { logBytes, stateBytes } = peer.status();
      return (2 * (logBytes + stateBytes)) / bytesPerMs;
    });
    const slowestClock = Math.min(1, ...peers.map(({ clockRate }) => clockRate));
    return (electionsMs + stallMs + lostMs) / slowestClock + EXCHANGES * exchangeMs + transferMs;
  }
}
