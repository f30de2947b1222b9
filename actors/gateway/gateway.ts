/**
 * Stands between clients and charts. It gathers requests into batches, so that the charts see one
 * event for many, and answers each request when its batch is applied here.
 *
 * Only commands go in the log. Queries stay here and run at their place in the batch, or, if the
 * batch has no command, once the leader has confirmed them with a quorum. What becomes of a batch
 * once it has left is decided by the rules in `flights.ts`.
 */
import { NO_BALLOT } from '../../machines/paxos/ballot.ts';
import * as rules from '../../machines/paxos/flights.ts';
import type { Batch } from '../../machines/paxos/instance.ts';
import type { Inbox, Refused } from '../../machines/paxos/messages.ts';
import { DEFAULT_LIMITS } from '../../machines/state/kv/limits.ts';
import { decodeSequence, encode } from '../../transport/codec.ts';
import type { Host } from '../host/role.ts';
import type { Applier } from './applier.ts';
import {
  NO_LEADER,
  OVERLOADED,
  redirect,
  rejected,
  STOPPING,
  tooLarge,
  UNKNOWN,
} from './failures.ts';
import { LeaseIds } from './lease-ids.ts';
import { Linger } from './linger.ts';
import type { PeerView } from './peer-view.ts';
import {
  type Failure,
  type Outcome,
  type Request,
  type Service,
  type Status,
  WRAPPING_BYTES,
} from './service.ts';

const MAX_PENDING_REQUESTS = 65_536;
export const MAX_PENDING_BYTES = 64 * 1024 * 1024;
const MAX_BATCH_REQUESTS = 1024;
export const MAX_BATCH_BYTES = 256 * 1024;
const MAX_BATCHES_IN_FLIGHT = 4;
/** A batch that has taken this long may be lost, and no longer holds up the next. */
const STALLED_MS = 500;
export const REQUEST_TIMEOUT_MS = 5000;
/** A follower's batch takes two, and may wait for another that takes as many. */
const TIMEOUT_ROUND_TRIPS = 4;
/** While full batches go on being applied, a request is only waiting its turn on a narrow link. */
const MAX_TURN_MS = 25_000;
const SWEEP_INTERVAL_MS = 100;
const NO_COMMANDS = new Uint8Array();

interface Entry {
  readonly request: Request;
  /** Absent for a query. */
  readonly command: Uint8Array | undefined;
  deadline: number;
  answered: boolean;
}

interface Flight extends rules.Flight {
  readonly entries: readonly Entry[];
  readonly sentAt: number;
  /** It could not take all that was waiting. */
  readonly isFull: boolean;
  isStalled: boolean;
}

export class Gateway implements Service {
  readonly #host: Host;
  readonly #view: PeerView;
  readonly #applier: Applier;
  readonly #linger: Linger;
  readonly #leaseIds: LeaseIds;
  readonly #prelude: (waitedMs: number) => unknown;
  #queue: Entry[] = [];
  /** In the order sent. */
  #flights: readonly Flight[] = [];
  #nextId: number;
  /** When a full batch was last applied under this leader, and the last of ours to be applied. */
  #bulkAppliedAt = -Infinity;
  #lastAppliedId = -1;
  #pending = 0;
  #pendingBytes = 0;
  #flushScheduled = false;
  #sweepTimer: unknown;
  #congested = false;
  /** For a handover, which should find no batch in flight. */
  #hold: 'off' | 'landing' | 'landed' = 'off';
  /** The leader refused a batch, so nothing is sent until the next sweep or change of leader. */
  #backingOff = false;
  #closed = false;
  #isInDoubt = false;

  /** `prelude` gives the command, if any, to run before a batch whose commands have waited so long. */
  constructor(
    host: Host,
    view: PeerView,
    applier: Applier,
    prelude = (_waitedMs: number): unknown => undefined,
  ) {
    const random = host.random();
    this.#prelude = prelude;
    this.#leaseIds = new LeaseIds(random);
    this.#host = host;
    this.#view = view;
    this.#applier = applier;
    this.#linger = new Linger(host.clock, () => this.#scheduleFlush());
    // A batch from before a restart may still be in the log, and must not pass for a new one.
    this.#nextId = Math.floor(random * 2 ** 52);
  }

  status(): Status {
    return this.#view.status(this.#pending);
  }

  submit<Result>(request: Request<Result>): void {
    if (request.local && request.kind === 'query') {
      request.done(
        this.#closed ? STOPPING : (this.#applier.query(request.body) as Outcome<Result>),
      );
      return;
    }
    const admitted = this.#admit(request as Request);
    if ('code' in admitted) {
      request.done(admitted);
      return;
    }
    this.#queue.push(admitted);
    this.#pending++;
    this.#pendingBytes += admitted.command?.length ?? 0;
    this.#scheduleFlush();
    this.#scheduleSweep();
  }

  /** While this peer's state may not be the cluster's, requests wait here. */
  setInDoubt(isInDoubt: boolean): void {
    this.#isInDoubt = isInDoubt;
    this.#scheduleFlush();
  }

  /** Answers everything that is pending, and takes no more. */
  close(): void {
    this.#closed = true;
    this.#host.clock.clearTimeout(this.#sweepTimer);
    this.#linger.end();
    for (const entry of this.#queue.splice(0)) this.#answer(entry, STOPPING);
    const abandoned = this.#flights;
    this.#flights = [];
    this.#abandon(abandoned, STOPPING);
  }

  receive(message: Inbox['gateway']): void {
    switch (message.type) {
      case 'apply':
        if (message.value.kind === 'batch') this.#apply(message.value);
        break;
      case 'serve': {
        const { readable } = this.#settle(rules.onServe(this.#flights, message.id));
        if (readable.length > 0) this.#beginLinger();
        this.#serve(readable);
        break;
      }
      case 'refused':
        this.#onRefused(message);
        break;
      case 'leadership':
        this.#onLeadership();
        break;
      case 'congestion':
        this.#congested = message.congested;
        break;
      case 'hold':
        this.#hold = message.held ? 'landing' : 'off';
        break;
      case 'restored':
        this.#abandon(this.#settle(rules.onRestored(this.#flights)).unknown, NO_LEADER);
        break;
      default:
        return;
    }
    this.#reportLanding();
    this.#scheduleFlush();
  }

  #reportLanding(): void {
    if (this.#hold !== 'landing' || this.#flights.length > 0) return;
    this.#hold = 'landed';
    this.#host.router.send(this.#host.identity.id, 'handover', { type: 'landed' });
  }

  #admit(request: Request): Entry | Failure {
    if (this.#closed) return STOPPING;
    if (!request.forward && !this.#view.isLeader) return redirect(this.#view.leader);
    if (this.#pending >= MAX_PENDING_REQUESTS) return OVERLOADED;
    let command: Uint8Array | undefined;
    if (request.kind === 'command') {
      try {
        command = encode(this.#leaseIds.fill(request.body));
      } catch (error) {
        return rejected(error);
      }
      // The machine enforces a limit that is below the default.
      if (command.length > DEFAULT_LIMITS.maxRequestBytes + WRAPPING_BYTES) {
        const { maxRequestBytes } = this.#applier;
        if (command.length > maxRequestBytes + WRAPPING_BYTES) return tooLarge(maxRequestBytes);
      }
      if (this.#pendingBytes + command.length > MAX_PENDING_BYTES) return OVERLOADED;
    }
    const deadline = this.#host.clock.now() + this.#timeoutMs;
    return { request, command, deadline, answered: false };
  }

  get #timeoutMs(): number {
    return REQUEST_TIMEOUT_MS + TIMEOUT_ROUND_TRIPS * this.#view.roundTripMs;
  }

  #answer(entry: Entry, outcome: Outcome): void {
    if (entry.answered) return;
    entry.answered = true;
    this.#pending--;
    this.#pendingBytes -= entry.command?.length ?? 0;
    entry.request.done(outcome);
  }

  /** Waits only for the input that has already arrived, so a lone request is not delayed. */
  #scheduleFlush(): void {
    if (this.#flushScheduled || !this.#canLaunch()) return;
    this.#flushScheduled = true;
    this.#host.clock.defer(() => {
      this.#flushScheduled = false;
      while (this.#canLaunch()) this.#launch();
    });
  }

  #canLaunch(): boolean {
    const ballot = this.#view.reachableLeader;
    const isHeld = this.#hold !== 'off' || this.#isInDoubt;
    if (ballot === NO_BALLOT || this.#congested || isHeld || this.#backingOff) return false;
    if (this.#linger.awaitsMoreThan(this.#queue.length)) return false;
    const last = this.#flights.at(-1);
    if (last?.ballot !== ballot)
      return this.#queue.length > 0 || rules.hasUnsettled(this.#flights, ballot);
    // A slot costs far more than a request, so the next batch grows until this one has landed.
    if (this.#queue.length === 0 || this.#flights.length >= MAX_BATCHES_IN_FLIGHT) return false;
    return last.isFull || last.isStalled;
  }

  /** Called as a batch lands. There is no use in waiting for more than the next can take. */
  #beginLinger(): void {
    if (this.#pendingBytes < MAX_BATCH_BYTES) this.#linger.begin(this.#pending);
  }

  #launch(): void {
    this.#linger.end();
    const { identity, router, clock } = this.#host;
    const ballot = this.#view.reachableLeader;
    const entries = this.#queue.splice(0, batchLength(this.#queue));
    const deadline = entries.find(({ command }) => command)?.deadline;
    const prelude = this.#prelude(deadline ? clock.now() + this.#timeoutMs - deadline : 0);
    if (prelude) entries.unshift(unawaited(prelude));
    const encoded = entries.map(({ command }) => command).filter((bytes) => bytes !== undefined);
    const inLog = rules.needsSlot(this.#flights, ballot, encoded.length);
    const id = this.#nextId++;
    const isFull = this.#queue.length > 0;
    const flight = { id, ballot, entries, inLog, sentAt: clock.now(), isFull, isStalled: false };
    this.#flights = [...this.#flights, flight];
    rules.launch(identity.id, flight, inLog ? Buffer.concat(encoded) : NO_COMMANDS, router.send);
  }

  #settle(settlement: rules.Settlement<Flight>): rules.Settlement<Flight> {
    this.#flights = settlement.open;
    return settlement;
  }

  #apply(batch: Batch): void {
    const commands = decodeSequence(batch.commands);
    const settlement = this.#settle(rules.onApply(this.#flights, this.#host.identity.id, batch));
    const { voided, readable, applied: flight } = settlement;
    this.#retry(voided);
    if (batch.commands.length >= MAX_BATCH_BYTES) this.#bulkAppliedAt = this.#host.clock.now();
    if (!flight) {
      for (const command of commands) this.#applier.apply(command);
      return;
    }
    this.#lastAppliedId = flight.id;
    this.#beginLinger();
    this.#serve(readable);
    // If it need not wait for these clients, the next batch leaves as soon as this one has run.
    if (this.#canLaunch()) this.#launch();
    let next = 0;
    for (const entry of flight.entries) {
      if (entry.command) this.#answer(entry, this.#applier.apply(commands[next++]));
      else this.#query(entry);
    }
  }

  #serve(flights: readonly Flight[]): void {
    for (const flight of flights) {
      for (const entry of flight.entries) this.#query(entry);
    }
  }

  #query(entry: Entry): void {
    if (!entry.answered) this.#answer(entry, this.#applier.query(entry.request.body));
  }

  #onRefused({ id, reason }: Refused): void {
    const refused = this.#settle(rules.onRefused(this.#flights, id)).voided;
    if (refused.length === 0) return;
    this.#backingOff = true;
    this.#retry(refused, reason === 'busy' ? OVERLOADED : undefined);
  }

  #onLeadership(): void {
    const ballot = this.#view.reachableLeader;
    this.#backingOff = false;
    this.#bulkAppliedAt = -Infinity;
    this.#retry(this.#settle(rules.onLeader(this.#flights, ballot)).voided);
    if (this.#view.isLeader) return;

    // Clients that find the leader themselves should move on, not wait here for the outcome.
    this.#queue = this.#forwardable(this.#queue, this.#redirect());
    const soon = this.#host.clock.now() + this.#host.tuning.commitIntervalMs;
    for (const entry of this.#flights.flatMap(({ entries }) => entries)) {
      if (!entry.request.forward) entry.deadline = Math.min(entry.deadline, soon);
    }
  }

  /** For batches that are certain to have had no effect. */
  #retry(flights: readonly Flight[], failure?: Failure): void {
    if (flights.length === 0) return;
    const entries = flights.flatMap((flight) => flight.entries);
    const kept = this.#forwardable(entries, failure ?? this.#redirect());
    this.#queue = [...kept, ...this.#queue];
  }

  /** The rest fail, since a retry could overtake a later request on their connection. */
  #forwardable(entries: readonly Entry[], failure: Failure): Entry[] {
    for (const entry of entries) if (!entry.request.forward) this.#answer(entry, failure);
    return entries.filter(({ answered }) => !answered);
  }

  #redirect(): Failure {
    return this.#view.isLeader ? NO_LEADER : redirect(this.#view.leader);
  }

  #abandon(flights: readonly Flight[], ofQueries: Failure): void {
    for (const entry of flights.flatMap(({ entries }) => entries)) {
      this.#answer(entry, entry.command ? UNKNOWN : ofQueries);
    }
  }

  #scheduleSweep(): void {
    this.#sweepTimer ??= this.#host.clock.setTimeout(() => {
      this.#sweepTimer = undefined;
      this.#sweep();
      if (this.#queue.length + this.#flights.length > 0) this.#scheduleSweep();
    }, SWEEP_INTERVAL_MS);
  }

  #sweep(): void {
    const { identity, router, clock } = this.#host;
    const now = clock.now();
    const unsent = this.#view.reachableLeader === NO_BALLOT ? NO_LEADER : OVERLOADED;
    const turnMs = now - this.#bulkAppliedAt < this.#timeoutMs ? MAX_TURN_MS : 0;
    // A batch that a later one has overtaken is lost.
    const dueAt = ({ id }: Flight): number => (id > this.#lastAppliedId ? now - turnMs : now);
    for (const entry of this.#queue)
      if (entry.deadline <= now - turnMs) this.#answer(entry, unsent);
    this.#queue = this.#queue.filter(({ answered }) => !answered);

    for (const flight of this.#flights) {
      for (const entry of flight.entries) {
        if (entry.deadline <= dueAt(flight))
          this.#answer(entry, entry.command ? UNKNOWN : this.#redirect());
      }
      flight.isStalled = now - flight.sentAt >= STALLED_MS;
      if (rules.mayRepeat(flight) && now - flight.sentAt > SWEEP_INTERVAL_MS) {
        rules.launch(identity.id, flight, NO_COMMANDS, router.send);
      }
    }
    this.#flights = this.#flights.filter(
      (flight) =>
        dueAt(flight) - flight.sentAt < this.#timeoutMs ||
        flight.entries.some(({ answered }) => !answered),
    );
    this.#backingOff = false;
    this.#scheduleFlush();
  }
}

/** It counts as answered, so it is never sent again. */
function unawaited(body: unknown): Entry {
  const request: Request = { kind: 'command', body, forward: true, done: () => {} };
  return { request, command: encode(body), deadline: Infinity, answered: true };
}

function batchLength(queue: readonly Entry[]): number {
  let length = 0;
  let bytes = 0;
  while (length < Math.min(queue.length, MAX_BATCH_REQUESTS) && bytes < MAX_BATCH_BYTES) {
    bytes += queue[length++]?.command?.length ?? 0;
  }
  return length;
}
