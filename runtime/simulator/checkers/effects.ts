/** Holds each run of an effect, and all that the machine is told of it, to what the machine asked for. */
import type { Job } from '../../../actors/user-machine/runner.ts';
import { userValues } from '../../../actors/user-machine/values.ts';
import type { Envelope } from '../../../machines/paxos/messages.ts';
import type { EffectEvent } from '../../../machines/state/user/types.ts';
import type { Cluster, Observer } from '../cluster.ts';
import type { SimulatedPeer } from '../world/peer.ts';
import type { Call } from './calls.ts';
import type { Counts } from './coverage.ts';

export interface Effect {
  readonly id: string;
  readonly name: string;
  readonly series: string | undefined;
  readonly version: number;
  /** Its place among all effects. */
  readonly order: number;
  /** What its runs have returned, as text. */
  readonly results: Set<string>;
  key?: string;
  /** The place of the call that cancelled it. */
  cancelledAt?: number;
}

/** One that has neither ended nor been aborted. */
export interface Run {
  readonly effect: Effect;
}

/** One life of a peer. */
export interface Runs {
  readonly live: Set<Run>;
  /** How many calls its state has seen, as of the last that it made. */
  calls: number;
}

export const textOf = (bytes: Uint8Array): string => Buffer.from(bytes).toString('latin1');

export class EffectCheck implements Observer<SimulatedPeer> {
  readonly pending = new Map<string, Effect>();
  readonly #cluster: Cluster;
  readonly #counts: Counts;
  /** No two have the same input. */
  readonly #byInput = new Map<string, Effect>();
  readonly #byKey = new Map<string, Effect>();
  readonly #runs = new WeakMap<object, Runs>();

  constructor(cluster: Cluster, counts: Counts) {
    this.#cluster = cluster;
    this.#counts = counts;
    cluster.observe(this);
  }

  runsOf({ process }: SimulatedPeer): Runs {
    const runs = (process && this.#runs.get(process)) ?? { live: new Set(), calls: 0 };
    if (process) this.#runs.set(process, runs);
    return runs;
  }

  /** On the first peer to make the call. */
  called({ place, version, given, acts }: Call): void {
    if (given.kind === 'effect') this.#told(given.event);
    for (const act of acts) {
      if (act[0] !== 'startEffect' && act[0] !== 'cancelEffect') continue;
      const replaced = this.pending.get(act[1]);
      if (replaced) replaced.cancelledAt = place;
      this.pending.delete(act[1]);
      if (act[0] === 'cancelEffect') continue;
      const [, id, name, input, { series } = {}] = act;
      const order = this.#byInput.size;
      const effect = { id, name, series, version, order, results: new Set<string>() };
      this.pending.set(id, effect);
      this.#byInput.set(textOf(userValues.encode(input, 'the input')), effect);
    }
  }

  began(peer: SimulatedPeer, job: Job, concurrency: number): Run {
    const cluster = this.#cluster;
    const effect = this.#byInput.get(textOf(job.input)) as Effect;
    const { id, name, series } = effect;
    const { idempotencyKey: key } = job;
    if (effect.key !== undefined && job.attempt === 1) this.#counts['repeated effects']++;
    if ((effect.key ?? key) !== key || (this.#byKey.get(key) ?? effect) !== effect) {
      cluster.violate('an effect has one key, its own', `${id} had ${effect.key}, and has ${key}`);
    }
    effect.key = key;
    this.#byKey.set(key, effect);
    if (job.version !== effect.version) {
      cluster.violate('an effect keeps its version', `${id} runs as version ${job.version}`);
    }
    const { live } = this.runsOf(peer);
    const others = Array.from(live, (run) => run.effect);
    if (peer.status().role !== 'leader' || others.includes(effect)) {
      cluster.violate(
        'only a leader runs an effect, once at a time',
        `peer ${peer.id} began ${id}`,
      );
    }
    if (others.filter((other) => other.name === name).length >= concurrency) {
      cluster.violate('concurrency is bounded', `peer ${peer.id} runs over ${concurrency} at once`);
    }
    if (series !== undefined && others.some((other) => other.series === series)) {
      cluster.violate('a series keeps its order', `peer ${peer.id} runs two of ${series} at once`);
    }
    const run = { effect };
    live.add(run);
    return run;
  }

  stepped(peer: SimulatedPeer | undefined): void {
    if (!peer?.running) return;
    const { live, calls } = this.runsOf(peer);
    for (const { effect } of live) {
      if ((effect.cancelledAt ?? Infinity) >= calls) continue;
      const detail = `peer ${peer.id} has applied the cancellation of ${effect.id}, and runs it`;
      this.#cluster.violate('a cancelled effect is aborted', detail);
    }
  }

  received(peer: SimulatedPeer, { address, message }: Envelope): void {
    if (address !== 'gateway' || message.type !== 'leadership') return;
    const [run] = this.runsOf(peer).live;
    if (!run || (message.role === 'leader' && message.reachable)) return;
    const detail = `peer ${peer.id} no longer leads, and runs ${run.effect.id}`;
    this.#cluster.violate("a deposed peer's effects are aborted", detail);
  }

  #told(event: EffectEvent): void {
    const cluster = this.#cluster;
    const { id, status } = event;
    const effect = this.pending.get(id);
    if (!effect) {
      cluster.violate('an effect has one result', `${id} had ended or been cancelled: ${status}`);
      return;
    }
    if (status === 'message') return;
    this.pending.delete(id);
    this.#counts.effects++;
    const isOwn =
      status === 'done'
        ? effect.results.has(textOf(userValues.encode(event.value, 'the result')))
        : effect.key !== undefined;
    if (!isOwn) cluster.violate('a late result is ignored', `no run of this ${id} gave its result`);
    const { series, order } = effect;
    const isOvertaken = (other: Effect): boolean => other.series === series && other.order < order;
    if (series !== undefined && [...this.pending.values()].some(isOvertaken)) {
      cluster.violate('a series keeps its order', `${id} ended before an earlier one of ${series}`);
    }
  }
}
