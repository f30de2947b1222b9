/**
 * A queue of byte strings in shared memory, from one writer to one reader for its whole life.
 *
 * The ring holds fragments: two words (the fragment's length, and how much of its message is still
 * to come), then the bytes, padded to a multiple of eight. A message that meets the end of the ring
 * or of the free space is split there. Any other is one fragment, which the reader sees in place.
 * Each side keeps its own offset, and they share only the count of bytes in use.
 */
import { Doorbell } from './doorbell.ts';
import { lengthOf, type Pieces, sliceOf } from './pieces.ts';

/** A backlog this large means that the reader is stuck, or that back-pressure is missing. */
export const MAX_BACKLOG_BYTES = 2 ** 30;
const MIN_CAPACITY_BYTES = 16;
const MAX_CAPACITY_BYTES = 2 ** 30;
/** After this many, a reader lets its thread's timers and sockets run. */
const MAX_FRAGMENTS_PER_TURN = 256;

// The shared words have a cache line each.
const USED_OFFSET = 0;
const READER_BELL_OFFSET = 64;
const WRITER_BELL_OFFSET = 128;
const RING_OFFSET = 192;
const HEADER_BYTES = 8;

function padded(length: number): number {
  return (length + 7) & ~7;
}

/** `set` and `copy` move shared memory as little as a byte at a time. `fill` is a plain memcpy. */
function copyInto(target: Buffer, at: number, source: Uint8Array): number {
  if (source.length > 0) target.fill(source, at, at + source.length);
  return at + source.length;
}

/** For a reader that keeps some of a message. The copy has a buffer to itself. */
export function copyOut(shared: Uint8Array): Uint8Array {
  const copy = Buffer.allocUnsafeSlow(shared.length);
  copyInto(copy, 0, shared);
  return new Uint8Array(copy.buffer);
}

export function createQueue(capacityBytes: number): SharedArrayBuffer {
  if (!(capacityBytes >= MIN_CAPACITY_BYTES && capacityBytes <= MAX_CAPACITY_BYTES)) {
    throw new RangeError(
      `a queue holds ${MIN_CAPACITY_BYTES} to ${MAX_CAPACITY_BYTES} bytes, not ${capacityBytes}`,
    );
  }
  return new SharedArrayBuffer(RING_OFFSET + padded(capacityBytes));
}

/** One side's view of the shared memory. */
class Ring {
  readonly bytes: Buffer;
  readonly words: Uint32Array;
  readonly readerBell: Doorbell;
  readonly writerBell: Doorbell;
  offset = 0;
  readonly #used: Int32Array;

  constructor(buffer: SharedArrayBuffer) {
    this.bytes = Buffer.from(buffer, RING_OFFSET);
    this.words = new Uint32Array(buffer, RING_OFFSET);
    this.readerBell = new Doorbell(buffer, READER_BELL_OFFSET);
    this.writerBell = new Doorbell(buffer, WRITER_BELL_OFFSET);
    this.#used = new Int32Array(buffer, USED_OFFSET, 1);
  }

  get usedBytes(): number {
    return Atomics.load(this.#used, 0);
  }

  get freeBytes(): number {
    return this.bytes.length - this.usedBytes;
  }

  /** Steps over a fragment and hands its space to the other side: 1 if filled, -1 if emptied. */
  advance(length: number, change: 1 | -1): void {
    const size = HEADER_BYTES + padded(length);
    this.offset = (this.offset + size) % this.bytes.length;
    Atomics.add(this.#used, 0, change * size);
  }
}

/** A message, or the rest of one, that waits for room. */
interface Overflow {
  pieces: Pieces;
  next: Overflow | undefined;
}

export class QueueWriter {
  readonly #ring: Ring;
  #first: Overflow | undefined;
  #last: Overflow | undefined;
  #backlogBytes = 0;
  #onDrain: (() => void) | undefined;
  #willRing = false;
  #closed = false;

  constructor(buffer: SharedArrayBuffer) {
    this.#ring = new Ring(buffer);
  }

  /** What has been written but has not yet found room in the queue. */
  get backlogBytes(): number {
    return this.#backlogBytes;
  }

  /** Sets the one callback that runs each time the backlog empties. */
  onDrain(callback: () => void): void {
    this.#onDrain = callback;
  }

  /** Writes one message. Never blocks and never drops. The caller may reuse the pieces afterwards. */
  write(...pieces: Pieces): void {
    if (this.#closed) return;
    if (this.#backlogBytes + lengthOf(pieces) > MAX_BACKLOG_BYTES) {
      throw new RangeError(`over ${MAX_BACKLOG_BYTES} bytes wait for a thread that is not reading`);
    }
    const rest = this.#last ? pieces : this.#put(pieces);
    if (!rest) return;
    const overflow: Overflow = { pieces: rest.map(copyOut), next: undefined };
    this.#backlogBytes += lengthOf(rest);
    if (this.#last) {
      this.#last.next = overflow;
    } else {
      this.#first = overflow;
      this.#awaitRoom();
    }
    this.#last = overflow;
  }

  /** Abandons the backlog and ignores later writes. What is in the queue can still be read. */
  close(): void {
    this.#closed = true;
    this.#first = this.#last = undefined;
    this.#backlogBytes = 0;
    this.#ring.writerBell.release();
  }

  /** Copies in as much as fits, and returns the rest if the message is unfinished. */
  #put(message: Pieces): Pieces | undefined {
    const ring = this.#ring;
    let rest = message;
    while (this.#hasRoom()) {
      const room = Math.min(ring.freeBytes, ring.bytes.length - ring.offset) - HEADER_BYTES;
      const length = Math.min(lengthOf(rest), room);
      const toCome = lengthOf(rest) - length;
      ring.words[ring.offset / 4] = length;
      ring.words[ring.offset / 4 + 1] = toCome;
      let at = ring.offset + HEADER_BYTES;
      for (const piece of toCome > 0 ? sliceOf(rest, 0, length) : rest) {
        at = copyInto(ring.bytes, at, piece);
      }
      ring.advance(length, 1);
      this.#ringSoon();
      if (toCome === 0) return undefined;
      rest = sliceOf(rest, length);
    }
    return rest;
  }

  readonly #hasRoom = (): boolean => this.#ring.freeBytes > HEADER_BYTES;

  #awaitRoom(): void {
    this.#ring.writerBell.sleep(this.#hasRoom, this.#drain);
  }

  readonly #drain = (): void => {
    if (this.#closed) return;
    for (let overflow = this.#first; overflow; overflow = this.#first) {
      const rest = this.#put(overflow.pieces);
      this.#backlogBytes -= lengthOf(overflow.pieces) - lengthOf(rest ?? []);
      if (rest) {
        overflow.pieces = rest;
        this.#awaitRoom();
        return;
      }
      this.#first = overflow.next;
    }
    this.#last = undefined;
    this.#ring.writerBell.release();
    this.#onDrain?.();
  };

  /** Waits for the end of the burst, so that the reader wakes once for all of it. */
  #ringSoon(): void {
    if (this.#willRing || !this.#ring.readerBell.hasSleeper) return;
    this.#willRing = true;
    queueMicrotask(this.#ringNow);
  }

  readonly #ringNow = (): void => {
    this.#willRing = false;
    this.#ring.readerBell.ring();
  };
}

/** Keeps its thread alive until it is closed. */
export class QueueReader {
  readonly #ring: Ring;
  readonly #onMessage: (bytes: Uint8Array) => void;
  /** The message being put together, if it came in fragments. */
  #assembly: Buffer | undefined;
  #closed = false;

  /** The bytes are valid only during the call. If `onMessage` throws, nothing here catches it. */
  constructor(buffer: SharedArrayBuffer, onMessage: (bytes: Uint8Array) => void) {
    this.#ring = new Ring(buffer);
    this.#onMessage = onMessage;
    this.#awaitMessages();
  }

  close(): void {
    this.#closed = true;
    this.#ring.readerBell.release();
  }

  readonly #hasMessages = (): boolean => this.#ring.usedBytes > 0;

  #awaitMessages(): void {
    if (!this.#closed) this.#ring.readerBell.sleep(this.#hasMessages, this.#takeTurn);
  }

  readonly #takeTurn = (): void => {
    if (this.#closed) return;
    try {
      this.#read();
    } finally {
      this.#ring.writerBell.ring();
      this.#awaitMessages();
    }
  };

  #read(): void {
    // Only what is there already, or a fast writer could hold this thread for ever.
    let unreadBytes = this.#ring.usedBytes;
    for (let count = 0; count < MAX_FRAGMENTS_PER_TURN && unreadBytes > 0; count++) {
      if (this.#closed) return;
      unreadBytes -= this.#readFragment();
    }
  }

  /** Returns the space that it freed. */
  #readFragment(): number {
    const ring = this.#ring;
    const length = ring.words[ring.offset / 4] as number;
    const toCome = ring.words[ring.offset / 4 + 1] as number;
    const start = ring.offset + HEADER_BYTES;
    try {
      const message = this.#assemble(ring.bytes.subarray(start, start + length), toCome);
      if (message) this.#onMessage(message);
    } finally {
      ring.advance(length, -1);
    }
    return HEADER_BYTES + padded(length);
  }

  #assemble(fragment: Uint8Array, toCome: number): Uint8Array | undefined {
    if (!this.#assembly && toCome === 0) return fragment;
    const message = this.#assembly ?? Buffer.allocUnsafe(fragment.length + toCome);
    copyInto(message, message.length - toCome - fragment.length, fragment);
    this.#assembly = toCome > 0 ? message : undefined;
    return toCome > 0 ? undefined : message;
  }
}
