/**
 * Gathers frames into few writes. Those about the connection go first, and then the streams take
 * turns, a frame each, as far as the windows allow. Nothing more is framed while a write is under
 * way, so what a client has not read stays with its stream, where a reset can drop it.
 */
import type { Duplex } from 'node:stream';
import type { Budget } from '../../budget.ts';
import {
  DEFAULT_WINDOW_BYTES,
  FLAG,
  FRAME,
  FRAME_HEADER_BYTES,
  MAX_PAYLOAD_BYTES,
  writeFrameHeader,
} from './frames.ts';
import { EMPTY_TABLE } from './hpack.ts';
import type { PendingResponse } from './response.ts';

const KiB = 1024;
/** A write takes no further stream once it is this long. */
const WRITE_BYTES = 256 * KiB;
/** A long response may take several writes in a turn, while the socket takes each at once. */
const MAX_WRITES_PER_TURN = 4;
/** So many answers are worth a write, and the client can start on them while the rest are made. */
export const STREAMS_PER_EARLY_WRITE = 16;
/** Beyond this much of unsent acknowledgements and resets, the client is not read. */
const MAX_CONTROL_BYTES = 32 * KiB;
/** A TLS socket holds every write for a while. A shorter one is copied, to spare the scratch. */
const SHORT_WRITE_BYTES = 32 * KiB;
/** One stream's turn is at most two frames and a reset. */
const SCRATCH_BYTES = WRITE_BYTES + 3 * (FRAME_HEADER_BYTES + MAX_PAYLOAD_BYTES);

/** Shared by all connections, since it is filled and written in one go. */
let scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
/** A stream that finishes as it is framed may lead to an answer on any other. */
let isScratchInUse = false;

export interface Sending {
  readonly id: number;
  readonly response: PendingResponse;
  readonly isClosed: boolean;
  /** Its last frame has been framed. */
  finish(): void;
}

export type SendingBudget = Pick<Budget, 'unread' | 'patienceMs'>;

export class Sender {
  /** Of the connection. */
  windowBytes = DEFAULT_WINDOW_BYTES;
  /** The client's setting for its streams. */
  initialWindowBytes = DEFAULT_WINDOW_BYTES;
  owesTableSize = false;
  readonly #socket: Duplex;
  readonly #budget: SendingBudget;
  readonly #afterTurn: () => void;
  #control: Buffer[] = [];
  #controlBytes = 0;
  /** Streams with something new, which may need no window. */
  readonly #changed = new Set<Sending>();
  /** Streams with data, in the order of their turns. */
  readonly #flowing = new Set<Sending>();
  #taken: (() => void)[] = [];
  /** Of the write that is being framed. */
  #length = 0;
  #isScheduled = false;
  #isEnding = false;
  /** Set while the socket holds a write. */
  #release: (() => void) | undefined;

  constructor(socket: Duplex, budget: SendingBudget, afterTurn: () => void) {
    this.#socket = socket;
    this.#budget = budget;
    this.#afterTurn = afterTurn;
    socket.once('close', () => this.#release?.());
  }

  get isBackedUp(): boolean {
    return this.#controlBytes > MAX_CONTROL_BYTES;
  }

  /** For a short frame that needs no window. */
  control(frame: Buffer): void {
    if (this.#isEnding) return;
    this.#control.push(frame);
    this.#controlBytes += frame.length;
    this.schedule();
  }

  /** The stream has more to send, or more window. */
  wake(stream: Sending): void {
    if (this.#changed.size >= STREAMS_PER_EARLY_WRITE && this.#canWrite) this.#send();
    // That write may have been the last that it needed.
    if (stream.isClosed) return;
    this.#changed.add(stream);
    this.schedule();
  }

  forget(stream: Sending): void {
    this.#changed.delete(stream);
    this.#flowing.delete(stream);
  }

  /** Closes our side of the socket, after the frames that `control` has been given. */
  end(): void {
    this.#isEnding = true;
    this.schedule();
  }

  schedule(): void {
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    setImmediate(this.#turn);
  }

  get #hasWork(): boolean {
    const hasData = this.#flowing.size > 0 && this.windowBytes > 0;
    return this.#control.length > 0 || this.#changed.size > 0 || hasData;
  }

  get #canWrite(): boolean {
    return this.#hasWork && !this.#release && !isScratchInUse && this.#socket.writable;
  }

  readonly #turn = (): void => {
    const socket = this.#socket;
    for (let writes = 0; writes < MAX_WRITES_PER_TURN && this.#canWrite; writes++) this.#send();
    this.#isScheduled = false;
    if (this.#canWrite) this.schedule();
    else if (this.#isEnding && !this.#hasWork && socket.writable) socket.end();
    const taken = this.#taken;
    this.#taken = [];
    for (const callback of taken) callback();
    this.#afterTurn();
  };

  #send(): void {
    isScratchInUse = true;
    try {
      this.#frame();
      if (this.#length > 0) this.#write();
    } finally {
      isScratchInUse = false;
    }
  }

  #frame(): void {
    this.#length = 0;
    this.#frameControl();
    for (const stream of this.#changed) {
      if (this.#length >= WRITE_BYTES) break;
      this.#changed.delete(stream);
      this.#frameHead(stream);
    }
    for (const stream of this.#flowing) {
      if (this.#length >= WRITE_BYTES || this.windowBytes <= 0) break;
      this.#flowing.delete(stream);
      this.#frameData(stream);
    }
    this.#frameControl();
  }

  #frameControl(): void {
    let count = 0;
    for (const frame of this.#control) {
      if (this.#length >= WRITE_BYTES) break;
      scratch.set(frame, this.#length);
      this.#length += frame.length;
      this.#controlBytes -= frame.length;
      count++;
    }
    if (count > 0) this.#control = this.#control.slice(count);
  }

  #frameHead(stream: Sending): void {
    const { response } = stream;
    const { head, isComplete, dataBytes, trailers } = response;
    const isAll = isComplete && dataBytes === 0 && !trailers;
    response.head = undefined;
    if (head) this.#frameHeaders(stream.id, head, isAll);
    if (head && isAll) stream.finish();
    else if (dataBytes > 0) this.#flowing.add(stream);
    else this.#frameEnd(stream);
  }

  /** A stream with no window leaves the queue, until an update wakes it. */
  #frameData(stream: Sending): void {
    const { response } = stream;
    const windowBytes = Math.min(this.windowBytes, this.initialWindowBytes + response.creditBytes);
    const length = Math.min(response.dataBytes, windowBytes, MAX_PAYLOAD_BYTES);
    if (length <= 0) return;
    const start = writeFrameHeader(scratch, this.#length, length, FRAME.data, 0, stream.id);
    response.take(length, scratch, start, this.#taken);
    this.#length = start + length;
    this.windowBytes -= length;
    if (response.dataBytes > 0) this.#flowing.add(stream);
    else this.#frameEnd(stream);
  }

  /** For a stream whose data has all gone. */
  #frameEnd(stream: Sending): void {
    const { id, response } = stream;
    // A write of no bytes still has its callback.
    response.take(0, scratch, 0, this.#taken);
    if (!response.isComplete) return;
    if (response.trailers) this.#frameHeaders(id, response.trailers, true);
    else this.#length = writeFrameHeader(scratch, this.#length, 0, FRAME.data, FLAG.endStream, id);
    stream.finish();
  }

  #frameHeaders(streamId: number, block: Buffer, isLast: boolean): void {
    const length = block.length + (this.owesTableSize ? 1 : 0);
    const flags = FLAG.endHeaders | (isLast ? FLAG.endStream : 0);
    let at = writeFrameHeader(scratch, this.#length, length, FRAME.headers, flags, streamId);
    if (this.owesTableSize) scratch[at++] = EMPTY_TABLE;
    this.owesTableSize = false;
    scratch.set(block, at);
    this.#length = at + block.length;
  }

  #write(): void {
    const isCopied = this.#length < SHORT_WRITE_BYTES && 'encrypted' in this.#socket;
    const bytes = scratch.subarray(0, this.#length);
    this.#socket.write(isCopied ? Buffer.from(bytes) : bytes, this.#written);
    if (this.#socket.writableLength === 0) return;
    if (!isCopied) scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
    this.#hold(isCopied ? bytes.length : SCRATCH_BYTES);
  }

  /** Only closing the socket frees a write that it holds. */
  #hold(bytes: number): void {
    const { unread, patienceMs } = this.#budget;
    const timer = setInterval(() => unread.isSpent && this.#socket.destroy(), patienceMs).unref();
    unread.take(bytes);
    this.#release = () => {
      this.#release = undefined;
      clearInterval(timer);
      unread.giveBack(bytes);
    };
  }

  /** It may be called for an earlier write, which the socket took at once. */
  readonly #written = (): void => {
    if (!this.#release || this.#socket.writableLength > 0) return;
    this.#release();
    if (this.#hasWork || this.#isEnding) this.schedule();
  };
}
