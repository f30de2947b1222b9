/** Puts the time on each request for a user's machine. Under a new leader they wait until it is known. */
import { isSigned, type Signed, sign, TRUSTED } from '../../machines/state/auth/caller.ts';
import { type Delivered, ROLLOUT_OPS } from '../../machines/state/user/commands.ts';
import { NO_LEADER, STOPPING } from '../gateway/failures.ts';
import type { Failure, Request, Service, Status } from '../gateway/service.ts';
import type { Clock } from '../host/ports.ts';
import type { AgreedClock } from './agreed-clock.ts';

/** It takes a round trip or two. After this the client is told to try again. */
const MAX_WAIT_MS = 2000;
const MAX_HELD = 65_536;
/** A command that has waited this long to leave its gateway gets a later time. */
const STALE_MS = 50;
const NO_CHANGE: Delivered = { op: 'delivered', serials: [] };

type Body = { readonly op?: unknown; readonly commands?: unknown } | null | undefined;

export class Stamper implements Service {
  readonly #service: Service;
  readonly #agreed: AgreedClock;
  readonly #clock: Clock;
  /** In order of arrival. */
  #held: Request[] = [];
  #timer: unknown;

  constructor(service: Service, agreed: AgreedClock, clock: Clock) {
    this.#service = service;
    this.#agreed = agreed;
    this.#clock = clock;
  }

  status(): Status {
    return this.#service.status();
  }

  submit<Result>(request: Request<Result>): void {
    const isTimed = needsTime(request);
    // Those who wait must not be overtaken by their connection's later requests.
    const isBehind = this.#held.length > 0 && request.forward && !request.local;
    if (isBehind || (isTimed && !this.#mayStamp(request))) this.#hold(request);
    else this.#service.submit(isTimed ? this.#stamped(request) : request);
  }

  /** Goes ahead of commands that have waited, as through an election, or their timers would be short. */
  prelude(waitedMs: number): Signed | undefined {
    const stamp = waitedMs > STALE_MS ? this.#agreed.upperStamp() : undefined;
    return stamp && { ...sign(NO_CHANGE, TRUSTED), stamp };
  }

  /** Called when the clock may have settled. */
  advance(): void {
    if (this.#held.length === 0 || !this.#agreed.isSettled) return;
    for (const request of this.#takeHeld()) this.submit(request);
  }

  close(): void {
    this.#refuse(STOPPING);
  }

  /** It is by one that is never forwarded that a new leader's time enters the log. */
  #mayStamp({ forward }: Pick<Request, 'forward'>): boolean {
    return this.#agreed.isSettled || (!forward && this.#agreed.leading !== undefined);
  }

  #hold(request: Request): void {
    if (this.#held.length >= MAX_HELD) request.done(NO_LEADER);
    else if (this.#held.push(request) === 1) {
      this.#timer = this.#clock.setTimeout(() => this.#refuse(NO_LEADER), MAX_WAIT_MS);
    }
  }

  #refuse(failure: Failure): void {
    for (const request of this.#takeHeld()) request.done(failure);
  }

  #takeHeld(): Request[] {
    this.#clock.clearTimeout(this.#timer);
    return this.#held.splice(0);
  }

  #stamped<Result>(request: Request<Result>): Request<Result> {
    const stamp = this.#agreed.stamp();
    if (!stamp) return request;
    const signed = isSigned(request.body) ? request.body : sign(request.body, undefined);
    const body: Signed =
      request.kind === 'command'
        ? { ...signed, stamp }
        : { ...signed, request: { ...(signed.request as Body), latestMs: stamp.latestMs } };
    return { ...request, body };
  }
}

function needsTime({ kind, body }: Pick<Request, 'kind' | 'body'>): boolean {
  const request = (isSigned(body) ? body.request : body) as Body;
  if (kind === 'query') return request?.op === 'read';
  if (request?.op !== 'envelope') return runsMachine(request);
  return Array.isArray(request.commands) && request.commands.some(runsMachine);
}

const TIMED_OPS: readonly unknown[] = [
  'submit',
  'submitFenced',
  'fireTimers',
  'reportEffect',
  ...ROLLOUT_OPS,
];

function runsMachine(command: Body): boolean {
  return TIMED_OPS.includes(command?.op);
}
