/** The open calls of a port, and what they share. */
import { roundOf } from '../../../../machines/paxos/ballot.ts';
import { Allowance } from '../../budget.ts';
import { MethodMetrics } from '../../call-metrics.ts';
import type { PortContext } from '../../protocol.ts';
import { type EtcdError, errorOfThrown, refusal } from '../errors.ts';
import { memberIdOf } from '../identity.ts';
import type { Message } from '../schema.ts';
import { fullNameOf } from './names.ts';
import { Turns } from './turns.ts';

const MAX_CALLS = 32_768;
/** Each call whose input is paused may hold a flow-control window of it. */
export const MAX_PAUSED_CALLS = 1024;
/** Calls are looked over this many times within the budget's patience. */
export const SWEEPS_OF_PATIENCE = 5;
/** An election is no reason to send every stream to another peer. */
const LEADERLESS_SWEEPS = 3;
const WATCHING_BYTES = 64 * 2 ** 20;
const WAITING_BYTES = 32 * 2 ** 20;

const CALL_TYPES = { unary: 'unary', download: 'server_stream', duplex: 'bidi_stream' } as const;

interface Measured {
  readonly name: string;
  readonly kind: keyof typeof CALL_TYPES;
  readonly waits?: boolean;
}

export interface OpenCall {
  sweep(isLeaderless: boolean): void;
  drain(): void;
}

export class Calls {
  readonly port: PortContext;
  readonly watching = new Allowance(WATCHING_BYTES);
  /** For the calls that wait for a lock, or follow an election. */
  readonly waiting = new Allowance(WAITING_BYTES);
  readonly turns = new Turns();
  paused = 0;
  isDraining = false;
  readonly #open = new Set<OpenCall>();
  readonly #clusterId: bigint;
  readonly #memberId: number;
  #term = 0;
  #leaderlessSweeps = 0;
  #sweeper: NodeJS.Timeout | undefined;

  constructor(port: PortContext) {
    const { clusterId, id } = port.service.status();
    this.port = port;
    this.#clusterId = BigInt(`0x${clusterId}`);
    this.#memberId = memberIdOf(id);
    this.#noteTerm();
    port.watches.onLeadership(() => this.#noteTerm());
  }

  get isFull(): boolean {
    return this.#open.size >= MAX_CALLS;
  }

  get sweepMs(): number {
    return this.port.budget.patienceMs / SWEEPS_OF_PATIENCE;
  }

  header(revision: number): Message<'ResponseHeader'> {
    return { clusterId: this.#clusterId, memberId: this.#memberId, revision, raftTerm: this.#term };
  }

  /** A wait for a lock is not timed, since it would pass for a slow request. */
  metricsOf(method: Measured): MethodMetrics {
    const { methods } = this.port.metrics.calls;
    const known = methods.get(method);
    if (known) return known;
    const isTimed = method.kind === 'unary' && !method.waits;
    const metrics = new MethodMetrics(fullNameOf(method), CALL_TYPES[method.kind], isTimed);
    methods.set(method, metrics);
    return metrics;
  }

  add(call: OpenCall): void {
    this.#open.add(call);
    this.#sweeper ??= setInterval(() => this.#sweep(), this.sweepMs).unref();
  }

  delete(call: OpenCall): void {
    this.#open.delete(call);
  }

  drain(): void {
    this.isDraining = true;
    for (const call of this.#open) call.drain();
  }

  errorOf(thrown: unknown): EtcdError {
    const error = errorOfThrown(thrown);
    if (error) return error;
    this.port.logger.error({ err: thrown }, 'cannot answer an etcd request');
    return refusal('internal', "internal error; see the peer's log");
  }

  #noteTerm(): void {
    this.#term = Math.max(this.#term, roundOf(this.port.service.status().promised));
  }

  #sweep(): void {
    this.#leaderlessSweeps = this.port.watches.hasLeader ? 0 : this.#leaderlessSweeps + 1;
    for (const call of this.#open) call.sweep(this.#leaderlessSweeps >= LEADERLESS_SWEEPS);
    if (this.#open.size > 0) return;
    clearInterval(this.#sweeper);
    this.#sweeper = undefined;
    this.#leaderlessSweeps = 0;
  }
}
