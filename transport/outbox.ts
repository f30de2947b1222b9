/**
 * What one connection has yet to send, and in what order. Control messages leave at once. Bulk
 * waits here for the window and leaves in fragments, so a heartbeat is never far behind in the
 * buffers beyond. It has no socket and no timer, so the simulator runs it too.
 */
import type { Ballot } from '../machines/paxos/ballot.ts';
import type { Chosen, Commit, RemoteMessage } from '../machines/paxos/messages.ts';
import { fragmentOf, Lane, MARK } from './fragments.ts';
import { FRAME_HEADER_BYTES } from './frames.ts';
import { MalformedError } from './malformed-error.ts';
import { lengthOf, type Pieces } from './pieces.ts';
import { SendWindow } from './send-window.ts';
import { bytesOf, identityOf, laneOf } from './traffic.ts';

const MAX_LANE_BYTES = 16 * 1024 * 1024;
const MAX_LANE_MESSAGES = 4096;
/** Twice the largest window. Only a peer that has stopped reading lets this much build up. */
const MAX_UNACKED_BYTES = 32 * 1024 * 1024;
const MAX_MARKS = 256;
const FRAGMENTS_PER_WINDOW = 4;
const MAX_FRAGMENT_BYTES = 256 * 1024;
/** Bytes of the log sent for each byte of catching up, when both wait. Clients wait for the log. */
const LOG_SHARE = 3;
/** How long a message that has arrived is given to be synced and answered. */
const ANSWER_TICKS = 2;
/** Version 1 acknowledges nothing, so all that is known is when the kernel took a message. */
const V1_ANSWER_TICKS = 8;
const V1_WINDOW_BYTES = 256 * 1024;
/** A shorter round trip is reported as none, and so is a smaller change of one. */
const NEGLIGIBLE_MS = 25;

export interface OutboxOptions {
  readonly version: number;
  /** That of the handshake. */
  readonly roundTripMs: number;
  readonly now: () => number;
  /** Runs the callback after the current synchronous run, whose frames then share one write. */
  readonly defer: (callback: () => void) => void;
  readonly encode: (message: RemoteMessage) => Pieces;
  /** Sends each payload as a frame, and calls `taken`, if given, once the kernel has them all. */
  readonly write: (payloads: readonly Pieces[], taken?: () => void) => void;
  /** `roundTripMs` has changed. */
  readonly measured: () => void;
}

interface Waiting {
  readonly message: RemoteMessage;
  readonly identity: string | undefined;
  readonly bytes: number;
  /** Encoded only when its turn comes: until then its values are shared with the log. */
  payload?: Pieces;
  sentBytes: number;
}

interface Queue {
  readonly lane: Lane;
  waiting: Waiting[];
  bytes: number;
}

/** A mark on its way. Offsets count the bytes of the connection. */
interface Mark {
  readonly offset: number;
  readonly sentAtMs: number;
  readonly inFlightBytes: number;
  readonly sendingMs: number;
  wasLimited: boolean;
}

export class Outbox {
  /** The path's round trip, roughly, or 0 if it is too short to matter. */
  roundTripMs = 0;
  readonly #options: OutboxOptions;
  readonly #isPaced: boolean;
  readonly #window: SendWindow;
  readonly #queues: Readonly<Record<Lane, Queue>> = {
    [Lane.log]: { lane: Lane.log, waiting: [], bytes: 0 },
    [Lane.catchUp]: { lane: Lane.catchUp, waiting: [], bytes: 0 },
    [Lane.promise]: { lane: Lane.promise, waiting: [], bytes: 0 },
  };
  /** The offset at which each repeatable message ends, or Infinity while it waits. */
  readonly #underWay = new Map<string, number>();
  readonly #marks: Mark[] = [];
  /** `#acked` at each of the last ticks, oldest first. */
  readonly #ackedByTick: number[] = [];
  #frames: Pieces[] = [];
  #sent = 0;
  #marked = 0;
  #acked = 0;
  #ackedSentAtMs: number;
  #ballot: Ballot = 0;
  /** How many bytes of the log may go before catching up has another turn. */
  #logCredit = 0;
  #hasPromiseMoved = false;

  constructor(options: OutboxOptions) {
    this.#options = options;
    this.#isPaced = options.version >= 2;
    this.#window = new SendWindow(options.roundTripMs);
    this.#ackedSentAtMs = options.now();
    this.#adoptRoundTrip();
  }

  /** Drops the message if there is no room, or if a copy of it is still under way. */
  send(message: RemoteMessage): void {
    const identity = identityOf(message);
    if (identity !== undefined && this.#underWay.has(identity)) return;
    if (this.#sent - this.#acked > MAX_UNACKED_BYTES) return;
    if ('ballot' in message && message.ballot > this.#ballot) this.#dropBelow(message.ballot);
    // The answer to a heartbeat shows that the election is over.
    if (message.type === 'committed') this.#drop(Lane.promise, () => true);
    const lane = laneOf(message);
    if (lane) this.#enqueue(this.#queues[lane], message, identity);
    else if (message.type === 'commit') this.#sendCommit(message);
    else if (message.type === 'chosen') this.#sendChosen(message);
    else this.#emit(this.#options.encode(message), identity);
    this.#pump();
  }

  /** Goes ahead of every later message, even when there is no room. */
  sendFrame(payload: Uint8Array): void {
    this.#emit([payload]);
  }

  /** The oldest mark has come back. */
  acknowledge(): void {
    const mark = this.#marks.shift();
    if (!mark) throw new MalformedError('the peer returned a mark that was never sent');
    const roundTripMs = this.#options.now() - mark.sentAtMs;
    this.#window.update({ ...mark, roundTripMs, ackedBytes: mark.offset - this.#acked });
    this.#acked = mark.offset;
    this.#ackedSentAtMs = mark.sentAtMs;
    this.#pump();
    if (this.#adoptRoundTrip()) this.#options.measured();
  }

  /** Call it every TICK_MS. Returns whether part of a promise has left since the last. */
  tick(): boolean {
    this.#window.tick();
    if (this.#isPaced && this.#marks.length < MAX_MARKS) this.#mark();
    if (this.#ackedByTick.push(this.#acked) >= (this.#isPaced ? ANSWER_TICKS : V1_ANSWER_TICKS)) {
      const answered = this.#ackedByTick.shift() as number;
      for (const [identity, end] of this.#underWay) {
        if (end <= answered) this.#underWay.delete(identity);
      }
    }
    const hasMoved = this.#hasPromiseMoved;
    this.#hasPromiseMoved = false;
    return hasMoved;
  }

  readonly flush = (): void => {
    const frames = this.#frames;
    if (frames.length === 0) return;
    this.#frames = [];
    const offset = this.#sent;
    const taken = (): void => {
      this.#acked = offset;
      this.#pump();
    };
    this.#options.write(frames, this.#isPaced ? undefined : taken);
  };

  /** If it spoke of slots whose Accepts it overtakes, the follower would fetch them as well. */
  #sendCommit(commit: Commit): void {
    let { lastCommitted } = commit;
    for (const { message } of this.#queues[Lane.log].waiting) {
      if (message.type === 'accept') lastCommitted = Math.min(lastCommitted, message.index - 1);
    }
    const isWhole = lastCommitted === commit.lastCommitted;
    this.#emit(this.#options.encode(isWhole ? commit : { ...commit, lastCommitted }));
  }

  /** It is of use only after the Accepts that it speaks of, and need wait for no others. */
  #sendChosen(chosen: Chosen): void {
    const queue = this.#queues[Lane.log];
    const last = queue.waiting.findLastIndex(
      ({ message }) => message.type === 'accept' && message.index <= chosen.lastCommitted,
    );
    if (last < 0) this.#emit(this.#options.encode(chosen));
    else this.#enqueue(queue, chosen, undefined, last + 1);
  }

  #enqueue(queue: Queue, message: RemoteMessage, identity?: string, place = Infinity): void {
    if (queue.bytes > MAX_LANE_BYTES || queue.waiting.length >= MAX_LANE_MESSAGES) return;
    const bytes = bytesOf(message);
    queue.waiting.splice(place, 0, { message, identity, bytes, sentBytes: 0 });
    queue.bytes += bytes;
    if (identity !== undefined) this.#underWay.set(identity, Infinity);
  }

  /** The Accepts and promises of an earlier ballot would only hold up those of this one. */
  #dropBelow(ballot: Ballot): void {
    this.#ballot = ballot;
    this.#drop(Lane.log, ({ type }) => type === 'accept');
    this.#drop(Lane.promise, () => true);
  }

  /** A message that has begun to leave is finished. */
  #drop(lane: Lane, isObsolete: (message: RemoteMessage) => boolean): void {
    const queue = this.#queues[lane];
    queue.waiting = queue.waiting.filter(({ message, identity, bytes, sentBytes }) => {
      if (sentBytes > 0 || !isObsolete(message)) return true;
      queue.bytes -= bytes;
      if (identity !== undefined) this.#underWay.delete(identity);
      return false;
    });
  }

  #pump(): void {
    const windowBytes = this.#isPaced ? this.#window.bytes : V1_WINDOW_BYTES;
    const fragmentBytes = this.#isPaced
      ? Math.min(Math.ceil(windowBytes / FRAGMENTS_PER_WINDOW), MAX_FRAGMENT_BYTES)
      : Infinity;
    for (;;) {
      if (this.#sent - this.#marked >= fragmentBytes) this.#mark();
      const queue = this.#nextQueue();
      if (!queue) return;
      if (this.#sent - this.#acked >= windowBytes) break;
      this.#sendNext(queue, fragmentBytes);
    }
    const last = this.#marks.at(-1);
    if (last) last.wasLimited = true;
  }

  #nextQueue(): Queue | undefined {
    const { [Lane.promise]: promise, [Lane.log]: log, [Lane.catchUp]: catchUp } = this.#queues;
    if (promise.waiting.length > 0) return promise;
    if (catchUp.waiting.length === 0) return log.waiting.length > 0 ? log : undefined;
    return log.waiting.length > 0 && this.#logCredit > 0 ? log : catchUp;
  }

  #sendNext(queue: Queue, fragmentBytes: number): void {
    const { lane, waiting } = queue;
    const next = waiting[0] as Waiting;
    next.payload ??= this.#options.encode(next.message);
    const { payload, sentBytes: start } = next;
    const end = Math.min(start + fragmentBytes, lengthOf(payload));
    const isLast = end === lengthOf(payload);
    const frame = start === 0 && isLast ? payload : fragmentOf(lane, payload, start, end);
    this.#emit(frame, isLast ? next.identity : undefined);
    next.sentBytes = end;
    if (next.message.type === 'promise') this.#hasPromiseMoved ||= !isLast || next.message.more;
    else if (lane === Lane.catchUp) this.#logCredit = LOG_SHARE * lengthOf(frame);
    else this.#logCredit = Math.max(this.#logCredit - lengthOf(frame), 0);
    if (!isLast) return;
    waiting.shift();
    queue.bytes -= next.bytes;
  }

  #mark(): void {
    this.#emit([MARK]);
    this.#marked = this.#sent;
    const sentAtMs = this.#options.now();
    this.#marks.push({
      offset: this.#sent,
      sentAtMs,
      inFlightBytes: this.#sent - this.#acked,
      sendingMs: sentAtMs - this.#ackedSentAtMs,
      wasLimited: false,
    });
  }

  #emit(payload: Pieces, identity?: string): void {
    if (this.#frames.push(payload) === 1) this.#options.defer(this.flush);
    this.#sent += FRAME_HEADER_BYTES + lengthOf(payload);
    if (identity !== undefined) this.#underWay.set(identity, this.#sent);
  }

  #adoptRoundTrip(): boolean {
    const { roundTripMs } = this.#window;
    const rounded = roundTripMs < NEGLIGIBLE_MS ? 0 : Math.ceil(roundTripMs);
    if (Math.abs(rounded - this.roundTripMs) < NEGLIGIBLE_MS) return false;
    this.roundTripMs = rounded;
    return true;
  }
}
