/**
 * The server's side of an HTTP/2 connection. A frame costs work in proportion to its length, and a
 * connection gets only so many frames a turn, and none while it leaves its answers unread. So floods
 * need no counting, and no number of resets or pings is held against a client.
 */
import type { Duplex } from 'node:stream';
import { type Frame, FrameReader, SETTING_BYTES, uint31At } from './frame-reader.ts';
import {
  ConnectionError,
  DEFAULT_WINDOW_BYTES,
  ERROR,
  type ErrorCode,
  FLAG,
  FRAME,
  frameOf,
  goAwayFrame,
  MAX_PAYLOAD_BYTES,
  MAX_WINDOW_BYTES,
  resetFrame,
  SETTING,
  settingsFrame,
  windowUpdateFrame,
} from './frames.ts';
import { HeaderBlocks, type Headers, MAX_HEADER_LIST_BYTES } from './header-blocks.ts';
import { encodeHeaders } from './hpack.ts';
import { areTrailers, headOf, isPseudo, type RequestHead } from './request-head.ts';
import { Sender, type SendingBudget } from './sender.ts';
import { Stream } from './stream.ts';

export const MAX_STREAMS = 2048;
export const MAX_FRAMES_PER_TURN = 1024;
/** It is given back as data arrives, so that a stream which waits holds up no other. */
const WINDOW_BYTES = 4 * 2 ** 20;
/** Closing with bytes unread would reset the socket, and our last frames could be lost. */
const LINGER_MS = 1000;
const MAX_FRAME_SETTING = 2 ** 24 - 1;

/** Streams keep the default window, which bounds what a paused one holds. */
const GREETING = Buffer.concat([
  settingsFrame([
    [SETTING.maxConcurrentStreams, MAX_STREAMS],
    [SETTING.maxHeaderListSize, MAX_HEADER_LIST_BYTES],
  ]),
  windowUpdateFrame(0, WINDOW_BYTES - DEFAULT_WINDOW_BYTES),
]);
const SETTINGS_ACK = frameOf(FRAME.settings, FLAG.ack);
const HEADERS_TOO_LARGE = encodeHeaders({ ':status': '431' });

export interface Host {
  readonly budget: SendingBudget;
  open(stream: Stream, head: RequestHead): void;
  /** The connection is closing. Anything but a ConnectionError is a fault of ours. */
  failed(error: unknown): void;
}

export class Http2Connection {
  readonly #socket: Duplex;
  readonly #host: Host;
  readonly #frames = new FrameReader();
  readonly #blocks = new HeaderBlocks();
  readonly #sender: Sender;
  readonly #streams = new Map<number, Stream>();
  /** Streams above it are idle. Those up to it are closed, unless they are in `#streams`. */
  #highestId = 0;
  /** The last that may have been acted on. */
  #lastAcceptedId = 0;
  #state: 'greeting' | 'open' | 'draining' | 'closed' = 'greeting';
  #unacknowledgedBytes = 0;
  #framesThisTurn = 0;
  #isPaused = false;
  #hasWiderWindows = false;

  /** The socket may be paused. It must still have the client's preface to give. */
  constructor(socket: Duplex, host: Host) {
    this.#socket = socket;
    this.#host = host;
    this.#sender = new Sender(socket, host.budget, () => this.#afterTurn());
    this.#sender.control(GREETING);
    // HTTP/2 has no use for half a connection.
    const drop = (): void => void socket.destroy();
    socket.on('end', drop).on('error', drop);
    socket.once('close', () => this.#closeStreams());
    socket.on('data', (chunk: Buffer) => {
      if (this.#state === 'closed') return;
      this.#frames.push(chunk);
      this.#read();
    });
    socket.resume();
  }

  /** Takes no more streams, and closes once those that it has are over (6.8). */
  drain(): void {
    if (this.#state === 'draining' || this.#state === 'closed') return;
    this.#sender.control(goAwayFrame(this.#lastAcceptedId, ERROR.none));
    this.#state = 'draining';
    if (this.#streams.size === 0) this.#close();
  }

  #read(): void {
    try {
      while (this.#state !== 'closed') {
        if (this.#framesThisTurn >= MAX_FRAMES_PER_TURN || this.#sender.isBackedUp) {
          this.#isPaused = true;
          this.#socket.pause();
          this.#sender.schedule();
          return;
        }
        const frame = this.#frames.next();
        if (!frame) return;
        this.#framesThisTurn++;
        this.#receive(frame);
      }
    } catch (error) {
      this.#fail(error);
    }
  }

  #afterTurn(): void {
    this.#framesThisTurn = 0;
    if (this.#hasWiderWindows) this.#widenStreams();
    if (!this.#isPaused || this.#sender.isBackedUp) return;
    this.#isPaused = false;
    this.#read();
    if (!this.#isPaused) this.#socket.resume();
  }

  #receive(frame: Frame): void {
    const { type, flags } = frame;
    if (this.#state === 'greeting') {
      if (type !== FRAME.settings || flags & FLAG.ack) throw violation('SETTINGS must come first');
      this.#state = 'open';
    }
    if (type === FRAME.headers || type === FRAME.continuation || this.#blocks.isWithinBlock) {
      const headers = this.#blocks.add(frame);
      if (headers) this.#onHeaders(headers);
    } else if (type === FRAME.data) this.#onData(frame);
    else if (type === FRAME.windowUpdate) this.#onWindowUpdate(frame);
    else if (type === FRAME.reset) this.#onReset(frame);
    else if (type === FRAME.ping) this.#onPing(frame);
    else if (type === FRAME.settings) this.#onSettings(frame);
    else if (type === FRAME.pushPromise) throw violation('a client cannot push');
    // Priorities are advice, a client's GOAWAY is about pushes, and unknown types are ignored.
  }

  /** Nothing if it has closed: the frame may have crossed our reset, and is dropped (5.1). */
  #streamOf({ streamId }: Frame): Stream | undefined {
    const isIdle = streamId > this.#highestId || streamId % 2 === 0;
    if (isIdle) throw violation(`stream ${streamId} has not been opened`);
    return this.#streams.get(streamId);
  }

  #onHeaders(headers: Headers): void {
    const { streamId, fields, isLast } = headers;
    if (streamId % 2 === 0) throw violation("a client's streams have odd numbers");
    if (streamId > this.#highestId) {
      this.#highestId = streamId;
      if (this.#state === 'open') this.#open(headers);
      return;
    }
    const stream = this.#streams.get(streamId);
    if (!stream) {
      if (fields?.some(isPseudo)) throw violation(`stream ${streamId} is out of order`);
    } else if (stream.body.hasEnded || (isLast && fields && areTrailers(fields))) {
      deliver(stream, undefined, 0, true);
    } else {
      stream.reset(ERROR.protocol);
    }
  }

  #open({ streamId, fields, isLast }: Headers): void {
    const head = fields && headOf(fields);
    const isFull = this.#streams.size >= MAX_STREAMS;
    if (isFull || (fields && !head)) {
      this.#sender.control(resetFrame(streamId, isFull ? ERROR.refusedStream : ERROR.protocol));
      return;
    }
    const stream = new Stream(streamId, this.#sender, this.#closed, head?.contentLength);
    this.#streams.set(streamId, stream);
    this.#lastAcceptedId = streamId;
    if (head) {
      this.#host.open(stream, head);
    } else {
      stream.respond(HEADERS_TOO_LARGE);
      stream.end([]);
    }
    if (isLast) deliver(stream, undefined, 0, true);
  }

  #onData(frame: Frame): void {
    const { flags, length, bytes, start, end } = frame;
    const stream = this.#streamOf(frame);
    this.#unacknowledgedBytes += length;
    if (this.#unacknowledgedBytes >= WINDOW_BYTES / 4) {
      this.#sender.control(windowUpdateFrame(0, this.#unacknowledgedBytes));
      this.#unacknowledgedBytes = 0;
    }
    if (!stream) return;
    const data = end > start ? bytes.subarray(start, end) : undefined;
    deliver(stream, data, length, (flags & FLAG.endStream) !== 0);
  }

  /** An idle stream's is an error by 6.4, but gRPC's C core sends one if it cancels a call early. */
  #onReset({ streamId }: Frame): void {
    this.#streams.get(streamId)?.close();
  }

  #onWindowUpdate(frame: Frame): void {
    const sender = this.#sender;
    const bytes = uint31At(frame.bytes, frame.start);
    if (frame.streamId === 0) {
      if (bytes === 0) throw violation('a window is widened by 0');
      if (sender.windowBytes + bytes > MAX_WINDOW_BYTES) throw windowTooWide();
      if (sender.windowBytes === 0) sender.schedule();
      sender.windowBytes += bytes;
      return;
    }
    const stream = this.#streamOf(frame);
    if (!stream) return;
    stream.response.creditBytes += bytes;
    if (bytes === 0) stream.reset(ERROR.protocol);
    else if (this.#isTooWide(stream)) stream.reset(ERROR.flowControl);
    else if (stream.response.dataBytes > 0) sender.wake(stream);
  }

  #isTooWide({ response }: Stream): boolean {
    return this.#sender.initialWindowBytes + response.creditBytes > MAX_WINDOW_BYTES;
  }

  #onPing({ flags, bytes, start, end }: Frame): void {
    if (flags & FLAG.ack) return;
    this.#sender.control(frameOf(FRAME.ping, FLAG.ack, 0, bytes.subarray(start, end)));
  }

  #onSettings({ flags, bytes, start, end }: Frame): void {
    if (flags & FLAG.ack) return;
    for (let at = start; at < end; at += SETTING_BYTES) {
      this.#set(bytes.readUInt16BE(at), bytes.readUInt32BE(at + 2));
    }
    this.#sender.control(SETTINGS_ACK);
  }

  #set(name: number, value: number): void {
    if (name === SETTING.initialWindowSize) {
      if (value > MAX_WINDOW_BYTES) throw windowTooWide();
      this.#hasWiderWindows ||= value > this.#sender.initialWindowBytes;
      this.#sender.initialWindowBytes = value;
    } else if (name === SETTING.headerTableSize) {
      this.#sender.owesTableSize = true;
    } else if (name === SETTING.enablePush && value > 1) {
      throw violation('ENABLE_PUSH must be 0 or 1');
    } else if (name === SETTING.maxFrameSize) {
      const isLegal = value >= MAX_PAYLOAD_BYTES && value <= MAX_FRAME_SETTING;
      if (!isLegal) throw violation('MAX_FRAME_SIZE is out of range');
    }
  }

  /** Once a turn, or six bytes of settings would cost a visit to every stream (6.9.2). */
  #widenStreams(): void {
    this.#hasWiderWindows = false;
    for (const stream of this.#streams.values()) {
      if (this.#isTooWide(stream)) this.#fail(windowTooWide());
      else if (stream.response.dataBytes > 0) this.#sender.wake(stream);
    }
  }

  readonly #closed = ({ id }: Stream): void => {
    this.#streams.delete(id);
    if (this.#state === 'draining' && this.#streams.size === 0) this.#close();
  };

  #fail(error: unknown): void {
    const { code, message }: { code: ErrorCode; message?: string } =
      error instanceof ConnectionError ? error : { code: ERROR.internal };
    this.#host.failed(error);
    this.#sender.control(goAwayFrame(this.#lastAcceptedId, code, message));
    this.#close();
  }

  #close(): void {
    this.#closeStreams();
    this.#sender.end();
    const socket = this.#socket;
    const timer = setTimeout(() => socket.destroy(), LINGER_MS).unref();
    socket.once('close', () => clearTimeout(timer)).resume();
  }

  #closeStreams(): void {
    this.#state = 'closed';
    for (const stream of this.#streams.values()) stream.close();
  }
}

function deliver(stream: Stream, data: Buffer | undefined, counted: number, isLast: boolean): void {
  const error = stream.body.receive(data, counted, isLast);
  if (error !== undefined) stream.reset(error);
}

function violation(message: string): ConnectionError {
  return new ConnectionError(ERROR.protocol, message);
}

function windowTooWide(): ConnectionError {
  return new ConnectionError(ERROR.flowControl, 'a window is over 2 GiB');
}
