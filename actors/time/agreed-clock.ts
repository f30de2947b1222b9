/**
 * Keeps this peer's steady time in step with the leader's, by messages that take no room in the log.
 *
 * Steady time runs on monotonic clocks, and a new leader goes on from what it or another peer
 * knows, so neither skew nor a step of a wall clock can move a timer. Wall clocks say only what the
 * date is and how long every peer was down, and then a majority of them decides.
 */
import { type Ballot, NO_BALLOT, ownerOf } from '../../machines/paxos/ballot.ts';
import type { PeerId } from '../../machines/paxos/membership.ts';
import type { AskTime, Inbox, TellTime } from '../../machines/paxos/messages.ts';
import { isQuorum } from '../../machines/paxos/quorum.ts';
import type { StoreReader } from '../../machines/state/state-machine.ts';
import { MAX_DATE_LEAD_MS, readStampedTime, type Stamp } from '../../machines/state/time/stamp.ts';
import { TIME_FEATURE_LEVEL } from '../../machines/state/time/time.ts';
import type { PeerView } from '../gateway/peer-view.ts';
import type { Service } from '../gateway/service.ts';
import type { Clock } from '../host/ports.ts';
import type { Host } from '../host/role.ts';

const ASK_INTERVAL_MS = 1000;
/** Bounds that are further apart are asked for again at each heartbeat. */
const GOOD_BOUNDS_MS = 10;
/** How far two monotonic clocks are taken to drift apart. */
const DRIFT = 1e-4;
/** After every peer was down, how long a leader waits for more clocks than a majority. */
const PATIENCE_MS = 200;
/** A smaller change of the date waits for the next request to carry it. */
const DATE_CHANGE_MS = 50;
/** How long a first answer may take, beside the round trip. Slower ones raise it by this factor. */
const FIRST_ANSWER_MS = 50;
const SLOW_ANSWER_FACTOR = 4;
/** An older measurement has drifted too far to be put in the log. */
const MAX_AGE_MS = 30_000;

/** Another clock, less this peer's monotonic one, lies within these. */
interface Bounds {
  readonly lowMs: number;
  readonly highMs: number;
}

interface Measurement extends Bounds {
  readonly atMs: number;
  /** One that the log has had, or 0. */
  readonly era: number;
}

/** What holds under one leader. */
interface Term {
  readonly ballot: Ballot;
  readonly sinceMs: number;
  /** Whether this peer has executed every slot from before the leader's time. */
  barrier: 'ahead' | 'asked' | 'passed';
  askedMs: number;
  isInStep: boolean;
  /** That of its stamps, once it is in step. */
  era: number;
  /** The latest answer that was too slow, and how many have been. */
  slow: { readonly atMs: number; readonly count: number };
  readonly walls: Map<PeerId, Bounds>;
}

export interface AgreedClockOptions {
  readonly host: Host;
  readonly clock: Clock;
  readonly view: PeerView;
  readonly store: StoreReader;
  readonly service: Service;
  /** Something has changed that was no message's doing. */
  readonly changed: () => void;
}

export class AgreedClock {
  readonly #options: AgreedClockOptions;
  #term: Term;
  /** The steady time, as last measured. On the leader the bounds meet. */
  #steady: Measurement | undefined;
  /** On the leader: the date less the steady time. */
  #dateOffsetMs = 0;
  #isAnnounced = false;

  constructor(options: AgreedClockOptions) {
    this.#options = options;
    this.#term = this.#newTerm(NO_BALLOT);
  }

  /** Whether requests may go on: with a stamp, or with none because the feature level has no time. */
  get isSettled(): boolean {
    const { store } = this.#options;
    if (store.featureLevel < TIME_FEATURE_LEVEL) return this.#term.barrier === 'passed';
    // A request may be sent on to the next leader, who must know of the era of its stamp.
    return this.#term.isInStep && (this.#isAnnounced || !this.#leads);
  }

  /** The era in which this peer leads, knows the time and has executed what came before. */
  get leading(): number | undefined {
    return this.#term.isInStep && this.#leads ? this.#term.era : undefined;
  }

  /** On the leader: whether the log lacks its era, or has a date that has since been corrected. */
  get hasNews(): boolean {
    const stored = readStampedTime(this.#options.store);
    if (stored?.era !== this.#term.era) return true;
    const changeMs = this.#dateOffsetMs - (stored.dateMs - stored.latestMs);
    return changeMs > DATE_CHANGE_MS || changeMs < -MAX_DATE_LEAD_MS;
  }

  stamp(): Stamp | undefined {
    const { clock, store } = this.#options;
    const { isInStep, era } = this.#term;
    const steady = this.#steady;
    if (!isInStep || !steady) return undefined;
    const nowMs = clock.now();
    if (this.#leads) {
      // A stamp in the log is a lower bound, whichever peer made it.
      const floorMs = (readStampedTime(store)?.earliestMs ?? 0) - nowMs;
      const lowMs = Math.max(steady.lowMs, floorMs);
      this.#steady = { lowMs, highMs: lowMs, atMs: nowMs, era: steady.era };
    }
    const { lowMs, highMs } = this.#bounds(nowMs) as Bounds;
    const earliestMs = Math.floor(nowMs + lowMs);
    const latestMs = Math.ceil(nowMs + highMs);
    if (!this.#leads) return { earliestMs, latestMs, era };
    return { earliestMs, latestMs, era, dateMs: Math.max(0, latestMs + this.#dateOffsetMs) };
  }

  /** The upper bound alone, which an earlier leader's time is good enough for. */
  upperStamp(): Stamp | undefined {
    const nowMs = this.#options.clock.now();
    const steady = this.#steady;
    if (!steady?.era || nowMs - steady.atMs > MAX_AGE_MS) return undefined;
    return { earliestMs: 0, latestMs: Math.ceil(nowMs + (this.#bounds(nowMs) as Bounds).highMs) };
  }

  receive(message: Inbox['gateway']): void {
    switch (message.type) {
      case 'askTime':
        this.#answer(message);
        break;
      case 'tellTime':
        this.#hear(message);
        break;
      case 'leadership':
      case 'upgraded':
      case 'restored':
      case 'position':
        this.#upkeep(message.type !== 'position');
        break;
      case 'apply':
        this.#announce();
        break;
    }
  }

  get #leads(): boolean {
    const { host, view } = this.#options;
    const { ballot } = this.#term;
    return ballot !== NO_BALLOT && view.isLeader && ownerOf(ballot) === host.identity.id;
  }

  #newTerm(ballot: Ballot): Term {
    const sinceMs = this.#options.clock.now();
    this.#isAnnounced = false;
    return {
      ballot,
      sinceMs,
      barrier: 'ahead',
      askedMs: -Infinity,
      isInStep: false,
      era: 0,
      slow: { atMs: 0, count: 0 },
      walls: new Map(),
    };
  }

  #bounds(nowMs: number): Bounds | undefined {
    if (!this.#steady) return undefined;
    const { lowMs, highMs, atMs } = this.#steady;
    const driftMs = (nowMs - atMs) * DRIFT;
    return { lowMs: lowMs - driftMs, highMs: highMs + driftMs };
  }

  #upkeep(isUrgent: boolean): void {
    const { clock, view, store } = this.#options;
    if (view.reachableLeader !== this.#term.ballot) {
      this.#term = this.#newTerm(view.reachableLeader);
    }
    const term = this.#term;
    if (term.ballot === NO_BALLOT) return;
    if (term.barrier === 'ahead') this.#passBarrier(term);
    if (store.featureLevel < TIME_FEATURE_LEVEL) return;
    const nowMs = clock.now();
    const bounds = this.#bounds(nowMs);
    const isGood = term.isInStep && bounds && bounds.highMs - bounds.lowMs <= GOOD_BOUNDS_MS;
    if (isUrgent || !isGood || nowMs - term.askedMs >= ASK_INTERVAL_MS) this.#ask();
    this.#lead();
  }

  /** A linearizable read, which writes nothing. */
  #passBarrier(term: Term): void {
    term.barrier = 'asked';
    this.#options.service.submit({
      kind: 'query',
      body: { op: 'machine' },
      forward: true,
      done: ({ ok }) => {
        term.barrier = ok ? 'passed' : 'ahead';
        if (!ok || term !== this.#term) return;
        this.#lead();
        this.#options.changed();
      },
    });
  }

  #ask(): void {
    const { host, clock, view } = this.#options;
    const from = host.identity.id;
    const askedMs = Math.floor(clock.now());
    this.#term.askedMs = askedMs;
    const members = view.membership.members.map(({ id }) => id);
    for (const to of this.#leads ? members : [ownerOf(this.#term.ballot)]) {
      if (to !== from) host.router.send(to, 'gateway', { type: 'askTime', from, askedMs });
    }
  }

  #answer({ from, askedMs }: AskTime): void {
    const { host, clock } = this.#options;
    const ballot = this.#isAnnounced && this.#leads ? this.#term.ballot : NO_BALLOT;
    if (ballot !== NO_BALLOT) this.stamp();
    const nowMs = clock.now();
    const bounds = this.#bounds(nowMs);
    host.router.send(from, 'gateway', {
      type: 'tellTime',
      from: host.identity.id,
      askedMs,
      wallMs: clock.wallMs(),
      steadyMs: bounds ? Math.max(1, Math.floor(nowMs + bounds.lowMs)) : 0,
      era: this.#steady?.era ?? 0,
      ballot,
    });
    // A leader asks when it has become ready, which spares the wait for a heartbeat.
    const term = this.#term;
    if (!term.isInStep && term.ballot !== NO_BALLOT && from === ownerOf(term.ballot)) this.#ask();
  }

  #hear({ from, askedMs, wallMs, steadyMs, era, ballot }: TellTime): void {
    const term = this.#term;
    const atMs = this.#options.clock.now();
    if (term.ballot === NO_BALLOT || askedMs < Math.floor(term.sinceMs) || askedMs > atMs) return;
    // It was read, and rounded down, between the question and now.
    const within = (readMs: number): Bounds => ({
      lowMs: readMs - atMs,
      highMs: readMs + 1 - askedMs,
    });
    const known = this.#bounds(atMs);
    const told = within(steadyMs);
    if (this.#leads) {
      if (!term.isInStep && !this.#isPrompt(askedMs)) return;
      term.walls.set(from, within(wallMs));
      const eras = era - (this.#steady?.era ?? 0);
      const isBetter = eras > 0 || (eras === 0 && told.lowMs > (known?.lowMs ?? -Infinity));
      if (!term.isInStep && era > 0 && isBetter) this.#steady = { ...told, atMs, era };
      this.#lead();
    } else if (ballot === term.ballot && era >= term.era) {
      const lowMs = Math.max(told.lowMs, known?.lowMs ?? -Infinity);
      const highMs = Math.min(told.highMs, known?.highMs ?? Infinity);
      const isNarrower = term.isInStep && era === term.era && lowMs <= highMs;
      term.isInStep = isNarrower || this.#isPrompt(askedMs);
      if (!term.isInStep) return;
      this.#steady = { ...(isNarrower ? { lowMs, highMs } : told), atMs, era };
      term.era = era;
    }
  }

  /**
   * An answer that a stall has held up gives wide bounds. The upper would put the log's time in the
   * future, and the lower would set a new leader's back. So it asks again, with more patience.
   */
  #isPrompt(askedMs: number): boolean {
    const { clock, view } = this.#options;
    const term = this.#term;
    const atMs = clock.now();
    // The same stall has held up the questions that were asked meanwhile.
    const isRepeat = askedMs >= term.slow.atMs;
    const patienceMs = FIRST_ANSWER_MS * SLOW_ANSWER_FACTOR ** (isRepeat ? term.slow.count : 0);
    if (atMs - askedMs <= patienceMs + 2 * view.roundTripMs) return true;
    if (!isRepeat) return false;
    term.slow = { atMs: Math.floor(atMs), count: term.slow.count + 1 };
    this.#ask();
    return false;
  }

  #lead(): void {
    const { host, clock, store } = this.#options;
    const term = this.#term;
    if (!this.#leads || term.barrier !== 'passed') return;
    if (store.featureLevel < TIME_FEATURE_LEVEL) return;
    const ownMs = clock.wallMs() - clock.now();
    term.walls.set(host.identity.id, { lowMs: ownMs, highMs: ownMs + 1 });
    if (!term.isInStep && !this.#takeOver()) return;
    this.stamp();
    this.#correctDate();
    this.#announce();
  }

  /** Whether it now knows the steady time. */
  #takeOver(): boolean {
    const { clock, store, view } = this.#options;
    const term = this.#term;
    const atMs = clock.now();
    const stored = readStampedTime(store);
    this.#dateOffsetMs = stored ? stored.dateMs - stored.latestMs : 0;
    const era = this.#steady?.era ?? 0;
    let lowMs = era > 0 ? (this.#bounds(atMs) as Bounds).lowMs : Infinity;
    // Leaders that it has missed may have lost time, and to make that up would fire timers early.
    if (era < (stored?.era ?? Infinity)) {
      const reachedMs = this.#majority(({ lowMs }) => lowMs);
      const isAll = view.membership.members.every(({ id, voter }) => !voter || term.walls.has(id));
      if (reachedMs === undefined || (!isAll && atMs - term.sinceMs < PATIENCE_MS)) return false;
      lowMs = Math.min(lowMs, reachedMs - this.#dateOffsetMs);
    }
    this.#steady = { lowMs, highMs: lowMs, atMs, era };
    term.era = (stored?.era ?? 0) + 1;
    term.isInStep = true;
    return true;
  }

  /** Forward as soon as a majority of the clocks are ahead, and back if they are well behind. */
  #correctDate(): void {
    const steadyMs = this.#steady?.lowMs as number;
    const reachedMs = this.#majority(({ lowMs }) => lowMs);
    const unreachedMs = -(this.#majority(({ highMs }) => -highMs) ?? -Infinity);
    if (reachedMs === undefined) return;
    const offsetMs = Math.floor(reachedMs - steadyMs);
    const isAhead = unreachedMs - steadyMs < this.#dateOffsetMs - MAX_DATE_LEAD_MS;
    if (isAhead) this.#dateOffsetMs = Math.floor(unreachedMs - steadyMs);
    else this.#dateOffsetMs = Math.max(this.#dateOffsetMs, offsetMs);
  }

  /** The highest reading that a majority of the voters' wall clocks have reached. */
  #majority(read: (bounds: Bounds) => number): number | undefined {
    const walls = [...this.#term.walls].sort(([, a], [, b]) => read(b) - read(a));
    const votes: PeerId[] = [];
    for (const [peer, bounds] of walls) {
      votes.push(peer);
      if (isQuorum(this.#options.view.membership, votes)) return read(bounds);
    }
    return undefined;
  }

  /** Followers' stamps carry no date, so they count only once the log has one of the leader's. */
  #announce(): void {
    const era = this.leading;
    if (this.#isAnnounced || era === undefined) return;
    if (readStampedTime(this.#options.store)?.era !== era) return;
    this.#steady = { ...(this.#steady as Measurement), era };
    this.#isAnnounced = true;
    this.#ask();
  }
}
