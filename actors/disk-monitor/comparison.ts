/**
 * Tells a leader whether another peer would do better. While work of its own is stalled, it proposes
 * a no-op and times the others on it. If they are as slow, as on like disks or with a long command,
 * an election would only add to the delay.
 */

import type { AcceptorContext } from '../../machines/paxos/acceptor/context.ts';
import { type Ballot, NO_BALLOT } from '../../machines/paxos/ballot.ts';
import { MAX_SILENCE } from '../../machines/paxos/commit-loop/heartbeat.ts';
import { UNAWAITED_ID } from '../../machines/paxos/flights.ts';
import { NOOP } from '../../machines/paxos/instance.ts';
import { isVoter, type PeerId } from '../../machines/paxos/membership.ts';
import type { PeerProgress } from '../../machines/paxos/messages.ts';
import type { Host } from '../host/role.ts';
import { OVERDUE_MS } from './limits.ts';

/** When each piece of work that is under way began. `save` covers executing too. */
export type Stalls = Readonly<Record<Work, number | undefined>>;
type Work = 'sync' | 'save';

const PROBE_AFTER_MS = 1000;
/** How many times the others' time a stall must last. Their time to save includes a sync and a delay. */
const MARGIN: Readonly<Record<Work, number>> = { sync: 4, save: 2 };
/**
 * Without a silent voter the probe cannot commit, though the others may well reach that voter. By now
 * every request has timed out, so nothing is lost by letting them try.
 */
const UNTIMED_MS = 2 * OVERDUE_MS;
/** On slow disks a probe stalls too, and must not lead to another for ever. */
const PROBE_REUSE_MS = 60_000;

interface Probe {
  readonly index: number;
  readonly atMs: number;
  /** Until a quorum had synced it, and until another voter had saved it. */
  readonly tookMs: Partial<Record<Work, number>>;
}

export class Comparison {
  readonly #host: Host;
  #ballot: Ballot = NO_BALLOT;
  #probes: Partial<Record<Work | 'latest', Probe>> = {};

  constructor(host: Host) {
    this.#host = host;
  }

  /** At each of this peer's heartbeats. It names a successor if this peer should give way. */
  successor(
    acceptor: AcceptorContext,
    peers: readonly PeerProgress[],
    stalls: Stalls,
  ): PeerId | undefined {
    const { self, promised, log, membership } = acceptor;
    if (promised !== this.#ballot) this.#probes = {};
    this.#ballot = promised;
    const [best] = peers
      .filter(({ id, silence }) => id !== self && isVoter(membership, id) && silence < MAX_SILENCE)
      .sort((a, b) => b.lastExecuted - a.lastExecuted);
    if (!best) return undefined;

    const nowMs = this.#host.clock.now();
    for (const { index, atMs, tookMs } of Object.values(this.#probes)) {
      if (log.lastCommitted >= index) tookMs.sync ??= nowMs - atMs;
      if (best.lastExecuted >= index) tookMs.save ??= nowMs - atMs;
    }
    for (const work of ['sync', 'save'] as const) {
      const sinceMs = stalls[work];
      if (sinceMs === undefined || nowMs - sinceMs < PROBE_AFTER_MS) continue;
      const othersMs = this.#probeFor(work, sinceMs, log.lastIndex).tookMs[work] ?? Infinity;
      if (nowMs - sinceMs >= Math.max(OVERDUE_MS, MARGIN[work] * othersMs)) return best.id;
    }
    const isAnySilent = peers.some(
      ({ id, silence }) => isVoter(membership, id) && silence >= MAX_SILENCE,
    );
    const isUntimed = this.#probes.sync?.tookMs.sync === undefined;
    const syncMs = nowMs - (stalls.sync ?? nowMs);
    return isAnySilent && isUntimed && syncMs >= UNTIMED_MS ? best.id : undefined;
  }

  /** An older probe would say nothing of disks that have all just turned slow. */
  #probeFor(work: Work, sinceMs: number, lastIndex: number): Probe {
    const { identity, clock, router } = this.#host;
    const { [work]: own, latest } = this.#probes;
    if (own && own.atMs >= sinceMs) return own;
    const atMs = clock.now();
    let probe = latest;
    if (!probe || probe.index < lastIndex || atMs - probe.atMs > PROBE_REUSE_MS) {
      // If the no-op is refused or overtaken, whatever takes the slot serves as well.
      probe = { index: lastIndex + 1, atMs, tookMs: {} };
      const proposal = { from: identity.id, ballot: this.#ballot, id: UNAWAITED_ID, value: NOOP };
      router.send(identity.id, 'proposer', { type: 'propose', ...proposal });
    }
    this.#probes = { ...this.#probes, [work]: probe, latest: probe };
    return probe;
  }
}
