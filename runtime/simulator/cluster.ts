/**
 * A cluster of the real actors, log and store on a virtual clock, network and disk. Nothing
 * happens except while one of its `step`, `run` or `call` methods is awaited, and each of those
 * throws a ViolationError as soon as an invariant breaks.
 */
import { nextTick } from 'node:process';
import type { Outcome, Request } from '../../actors/gateway/service.ts';
import {
  foundingMembership,
  MAX_PEERS,
  type Membership,
  type PeerId,
} from '../../machines/paxos/membership.ts';
import { describeData } from '../trace/summary.ts';
import { TRACE_VERSION, type Trace, type Violation } from '../trace/trace.ts';
import { Invariants } from './checkers/invariants.ts';
import { Network } from './world/network.ts';
import { SimulatedPeer } from './world/peer.ts';
import type { Dice } from './world/random.ts';
import { Recorder } from './world/recorder.ts';
import { type ClusterOptions, type Observer, World } from './world/world.ts';

export type { ClusterOptions, Observer };

/** How long `runUntil` waits by default. */
const PATIENCE_MS = 60_000;
/** More steps than this in one virtual second are a livelock, or a storm of messages. */
const MAX_STEPS_PER_SECOND = 2_000_000;

export class ViolationError extends Error {
  override readonly name = 'ViolationError';
  readonly violation: Violation;

  constructor(violation: Violation) {
    super(`${violation.invariant}: ${violation.detail}`);
    this.violation = violation;
  }
}

export type Submission<Result> = Pick<Request<Result>, 'kind' | 'body'> &
  Partial<Request<Result>> & {
    /** What a trace shows in place of the body. */
    readonly describe?: () => string;
  };

export class Cluster {
  readonly options: ClusterOptions;
  /** For workloads and faults. The cluster's own choices do not come from it. */
  readonly dice: Dice;
  readonly network: Network;
  steps = 0;
  readonly #world: World<SimulatedPeer>;
  readonly #peers = new Map<PeerId, SimulatedPeer>();
  readonly #invariants: Invariants;
  readonly #recorder: Recorder | undefined;
  #requests = 0;
  #second = { endMs: 0, firstStep: 0 };

  constructor(options: Partial<ClusterOptions> = {}) {
    const world = new World<SimulatedPeer>(options);
    const { size, trace } = world.options;
    if (!Number.isInteger(size) || size < 1 || size > MAX_PEERS) {
      throw new RangeError(`A cluster has from 1 to ${MAX_PEERS} peers, not ${size}.`);
    }
    const founders = foundingMembership(Array.from({ length: size }, (_, id) => addressOf(id)));
    this.#world = world;
    this.options = world.options;
    this.dice = world.dice.fork();
    this.network = new Network(world, this.#peers);
    this.#invariants = this.observe(new Invariants(world, founders));
    this.#recorder = trace ? this.observe(new Recorder(world)) : undefined;
    for (const { id } of founders.members) this.add(id, founders);
  }

  get nowMs(): number {
    return this.#world.scheduler.nowMs;
  }

  /** All but those that were scrapped. */
  get peers(): SimulatedPeer[] {
    return [...this.#peers.values()].filter(({ isScrapped }) => !isScrapped);
  }

  /** Of the running peers that believe they lead, the one with the highest ballot. */
  get leader(): SimulatedPeer | undefined {
    const ballotOf = (peer: SimulatedPeer): number => peer.snapshot('prepareLoop').context.ballot;
    return this.peers
      .filter((peer) => peer.running && peer.snapshot('prepareLoop').value === 'leader')
      .sort((a, b) => ballotOf(b) - ballotOf(a))[0];
  }

  /** The last slot that any peer has committed. */
  get lastDecided(): number {
    return this.#invariants.lastDecided;
  }

  /** It governs the first slot that no peer has committed. */
  get membership(): Membership {
    return this.#invariants.membership;
  }

  /** When the latest fault struck or was lifted, or a long command will end. */
  get disturbedAtMs(): number {
    return this.#world.disturbedAtMs;
  }

  get disturbances(): number {
    return this.#world.disturbances;
  }

  /** For a fault that Paxos cannot survive. `lastDecided` and `membership` then stand still. */
  dropInvariants(): void {
    this.unobserve(this.#invariants);
  }

  peer(id: PeerId): SimulatedPeer {
    const peer = this.#peers.get(id);
    if (!peer) throw new RangeError(`The cluster has no peer ${id}.`);
    return peer;
  }

  /** Starts a new peer with an empty disk. No other peer knows of it until a membership names it. */
  add(id: PeerId, founders: Membership = foundingMembership([])): SimulatedPeer {
    if (this.#peers.has(id)) throw new RangeError(`Id ${id} is taken, and ids are never reused.`);
    const identity = {
      clusterId: '0123456789abcdef',
      id,
      incarnation: id.toString(16).padStart(16, '0'),
      address: addressOf(id),
      founders,
    };
    const peer = new SimulatedPeer(this.#world, identity, this.network);
    this.#peers.set(id, peer);
    peer.start();
    return peer;
  }

  /** Stops a peer for good. */
  scrap(id: PeerId): void {
    this.peer(id).isScrapped = true;
    this.peer(id).crash();
  }

  observe<Watcher extends Observer<SimulatedPeer>>(observer: Watcher): Watcher {
    this.#world.observers.push(observer);
    return observer;
  }

  unobserve(observer: Observer<SimulatedPeer>): void {
    this.#world.observers = this.#world.observers.filter((other) => other !== observer);
  }

  /** Runs `action` as a step of its own. */
  after(delayMs: number, action: () => void): void {
    this.#world.scheduler.at(this.nowMs + delayMs, action);
  }

  /** Reports a broken property. The step under way, or else the next, throws it. */
  violate(invariant: string, detail: string): void {
    this.#world.violate(invariant, detail);
  }

  /** Forwarded to the leader by default. The result's `outcome` is set when the reply comes. */
  submit<Result>(id: PeerId, request: Submission<Result>): { outcome?: Outcome<Result> } {
    const { body, forward = true, done } = request;
    const reply: { outcome?: Outcome<Result> } = {};
    const ids = { peer: id, request: ++this.#requests };
    this.#world.note(() => ({
      kind: 'call',
      ...ids,
      text: request.describe?.() ?? describeData(body),
    }));
    this.peer(id).submit({
      ...request,
      forward,
      done: (outcome) => {
        const text = (): string => (outcome.ok ? describeData(outcome.result) : outcome.code);
        this.#world.note(() => ({ kind: 'reply', ...ids, text: text() }));
        reply.outcome = outcome as Outcome<Result>;
        done?.(reply.outcome);
      },
    });
    return reply;
  }

  /** Submits, and runs until the reply. */
  async call<Result>(id: PeerId, request: Submission<Result>): Promise<Outcome<Result>> {
    const reply = this.submit(id, request);
    await this.runUntil(`peer ${id} answers`, () => reply.outcome !== undefined);
    return reply.outcome as Outcome<Result>;
  }

  /** Runs the next timer, delivery or disk operation. False if none is due by `untilMs`. */
  async step(untilMs = Infinity): Promise<boolean> {
    const world = this.#world;
    // Entering from a promise job makes the tick below wait for all of them.
    await undefined;
    world.active = undefined;
    const ran = !world.violation && world.scheduler.runNext(untilMs);
    if (ran) {
      // The store is asynchronous. What it can do without time passing belongs to this step.
      await new Promise((resolve) => nextTick(resolve));
      for (const observer of world.observers) observer.stepped?.(world.active);
      this.#count();
    }
    this.#throwIfViolated();
    return ran;
  }

  async runFor(durationMs: number): Promise<void> {
    const untilMs = this.nowMs + durationMs;
    while (await this.step(untilMs));
    this.#world.scheduler.nowMs = untilMs;
  }

  /** It is a violation of progress if `goal`, which `isMet` tests, is not met in time. */
  async runUntil(goal: string, isMet: () => unknown, withinMs = PATIENCE_MS): Promise<void> {
    const untilMs = this.nowMs + withinMs;
    while (!isMet()) {
      if (await this.step(untilMs)) continue;
      this.violate('progress', `waited ${Math.round(withinMs)} ms in vain until ${goal}`);
    }
    this.#throwIfViolated();
  }

  /** Runs until every peer has opened its storage or is down, and one leads. */
  async elect(): Promise<SimulatedPeer> {
    const isStarting = ({ process, running }: SimulatedPeer): boolean => !!process && !running;
    await this.runUntil('a peer leads', () => this.leader && !this.peers.some(isStarting));
    return this.leader as SimulatedPeer;
  }

  /** Its steps are empty unless the `trace` option was set. */
  trace(title = `seed ${this.options.seed}`): Trace {
    const { violation } = this.#world;
    const steps = [...(this.#recorder?.steps ?? [])];
    const peers = [...this.#peers.keys()];
    return { version: TRACE_VERSION, title, peers, steps, ...(violation && { violation }) };
  }

  #throwIfViolated(): void {
    if (this.#world.violation) throw new ViolationError(this.#world.violation);
  }

  #count(): void {
    this.steps++;
    if (this.nowMs > this.#second.endMs) {
      this.#second = { endMs: this.nowMs + 1000, firstStep: this.steps };
    } else if (this.steps - this.#second.firstStep > MAX_STEPS_PER_SECOND) {
      this.violate('progress', `over ${MAX_STEPS_PER_SECOND} steps ran in one virtual second`);
    }
  }
}

export function addressOf(id: PeerId): string {
  return `peer-${id}.invalid:2378`;
}
