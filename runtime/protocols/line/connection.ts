/** One client of the line protocol. This is the hot path: it makes no promise and sets no timer. */
import type { Socket } from 'node:net';
import type { Outcome } from '../../../actors/gateway/service.ts';
import { DEFAULT_LIMITS } from '../../../machines/state/kv/limits.ts';
import { type Budget, REQUEST_OVERHEAD_BYTES } from '../budget.ts';
import type { PortContext } from '../protocol.ts';
import {
  LINE_OVERHEAD_BYTES,
  type LineCommand,
  parseCommand,
  replyTo,
  tooLarge,
} from './commands.ts';
import { LineReader } from './reader.ts';
import { DONE, errorReply } from './replies.ts';
import { writeLines } from './writer.ts';

/** A connection is not read while it has this many requests unanswered, ... */
export const MAX_PIPELINED = 64;
/** ... or this many bytes in undecided requests and the replies expected for them, ... */
const MAX_EXPECTED_BYTES = 4 * 2 ** 20;
/** ... or this many bytes of unread replies, which it may hold even if the port's are spent. */
const MAX_UNREAD_BYTES = 64 * 1024;
/** A longer line needs room from the port's budget. */
const MAX_SHORT_LINE_BYTES = 16 * 1024;

const UNTERMINATED = errorReply('unterminated', 'the last line has no line break, and was not run');
const TOO_SLOW = errorReply(
  'overloaded',
  'the line came too slowly for a busy peer; send it again',
);
const NO_ROOM = errorReply('overloaded', 'clients have left too many replies unread; ask again');

/** A request's place in the order of replies. */
interface Turn {
  reply: Uint8Array | undefined;
}

export class LineConnection {
  readonly #socket: Socket;
  readonly #service: PortContext['service'];
  readonly #budget: Budget;
  readonly #flushSoon: (connection: LineConnection) => void;
  readonly #reader = new LineReader();
  readonly #turns: Turn[] = [];
  /** `ending` once the client has sent all it will, and `done` when no more will be read. */
  #input: 'open' | 'ending' | 'done' = 'open';
  #closed = false;
  #flushDue = false;
  #expectedBytes = 0;
  /** The guess at the size of the next value. It starts high, so a new client's window is small. */
  #lastValueBytes = DEFAULT_LIMITS.maxRequestBytes;
  /** The limit when the latest long line began, which took room for so much. */
  #maxRequestBytes = DEFAULT_LIMITS.maxRequestBytes;
  /** Given back at the next flush, since waking other clients would re-enter the service. */
  #decidedBytes = 0;
  #unreadBytes = 0;
  /** Runs while this connection holds room for a long line. */
  #longLineTimer: NodeJS.Timeout | undefined;
  /** Runs while a write waits for the client to read. */
  #blockedTimer: NodeJS.Timeout | undefined;

  constructor(socket: Socket, port: PortContext, flushSoon: (connection: LineConnection) => void) {
    this.#socket = socket;
    this.#service = port.service;
    this.#budget = port.budget;
    this.#flushSoon = flushSoon;
    const onEnd = (): void => {
      if (this.#input === 'open') this.#input = 'ending';
      this.#read();
    };
    socket.on('end', onEnd).on('close', () => this.#release());
    socket.on('data', (chunk: Buffer) => {
      if (this.#input === 'done') return;
      this.#reader.push(chunk);
      this.#read();
    });
    socket.resume();
    if (socket.readableEnded) socket.end(`${UNTERMINATED}\n`);
  }

  /** Takes no more requests, and closes once those already taken are answered. */
  finish(): void {
    this.#input = 'done';
    this.#socket.resume();
    this.#requestFlush();
  }

  /** Writes the replies whose turn has come, and takes the requests that this makes room for. */
  flush(): void {
    this.#flushDue = false;
    this.#budget.pending.giveBack(this.#decidedBytes);
    this.#decidedBytes = 0;
    if (this.#closed) return;
    if (this.#blockedTimer === undefined) this.#write();
    if (this.#input !== 'done') this.#read();
    else if (this.#turns.length === 0 && this.#socket.writable) this.#socket.destroySoon();
  }

  readonly #read = (): void => {
    if (this.#input === 'done') return;
    while (!this.#reader.isHungry && this.#hasRoom() && this.#readLine());
    if (!this.#reader.isHungry) {
      this.#socket.pause();
    } else if (this.#input === 'ending') {
      // The client may have died in mid-line, and half a value must not be stored.
      if (this.#reader.isMidLine) this.#refuse(UNTERMINATED);
      this.finish();
    } else if (this.#socket.isPaused()) {
      this.#socket.resume();
    }
  };

  #hasRoom(): boolean {
    // A long line that has its room runs to the end, so that only its sender can hold it up.
    if (this.#longLineTimer !== undefined) return true;
    if (
      this.#turns.length >= MAX_PIPELINED ||
      this.#expectedBytes >= MAX_EXPECTED_BYTES ||
      this.#unreadBytes >= MAX_UNREAD_BYTES
    ) {
      return false;
    }
    const { pending } = this.#budget;
    if (pending.isSpent) pending.wait(this.#read);
    return !pending.isSpent;
  }

  /** Returns false if the line must wait for room. */
  #readLine(): boolean {
    const isLong = this.#longLineTimer !== undefined;
    const maxBytes = this.#maxRequestBytes;
    const line = this.#reader.next(isLong ? maxBytes + LINE_OVERHEAD_BYTES : MAX_SHORT_LINE_BYTES);
    if (line === 'too-long') {
      if (!isLong) return this.#beginLongLine();
      this.#abandonLongLine(tooLarge(maxBytes));
    } else if (line !== undefined) {
      const command = parseCommand(line, isLong ? maxBytes : line.length);
      if (command instanceof Uint8Array) this.#refuse(command);
      else this.#submit(command, line.length);
      this.#endLongLine();
    }
    return true;
  }

  /** Room is taken for a whole line at once: lines that each held a part could all wait for ever. */
  #beginLongLine(): boolean {
    const { arriving, patienceMs } = this.#budget;
    if (arriving.isSpent) {
      arriving.wait(this.#read);
      return false;
    }
    arriving.cancel(this.#read);
    this.#maxRequestBytes = this.#budget.limits().maxRequestBytes;
    arriving.take(this.#maxRequestBytes + LINE_OVERHEAD_BYTES);
    this.#longLineTimer = setInterval(() => {
      if (arriving.isSpent) this.#abandonLongLine(TOO_SLOW);
    }, patienceMs);
    return true;
  }

  #abandonLongLine(reply: Uint8Array): void {
    this.#reader.skipLine();
    this.#refuse(reply);
    this.#endLongLine();
  }

  #endLongLine(): void {
    if (this.#longLineTimer === undefined) return;
    clearInterval(this.#longLineTimer);
    this.#longLineTimer = undefined;
    this.#budget.arriving.giveBack(this.#maxRequestBytes + LINE_OVERHEAD_BYTES);
  }

  #submit(body: LineCommand, lineBytes: number): void {
    const { op } = body;
    const turn: Turn = { reply: undefined };
    const pendingBytes = lineBytes + REQUEST_OVERHEAD_BYTES;
    const expectedBytes = lineBytes + (op === 'range' ? this.#lastValueBytes : 0);
    this.#turns.push(turn);
    this.#expectedBytes += expectedBytes;
    this.#budget.pending.take(pendingBytes);
    const done = (outcome: Outcome): void => {
      const reply = replyTo(op, outcome);
      if (op === 'range') this.#lastValueBytes = reply.length;
      this.#expectedBytes -= expectedBytes;
      this.#decidedBytes += pendingBytes;
      // Only a read's reply may be withheld, since nothing took effect.
      this.#answer(turn, op === 'range' && !this.#mayHold(reply) ? NO_ROOM : reply);
    };
    this.#service.submit({
      kind: op === 'range' ? 'query' : 'command',
      body,
      forward: false,
      done,
    });
  }

  #mayHold(reply: Uint8Array): boolean {
    return !this.#budget.unread.isSpent || this.#unreadBytes + reply.length <= MAX_UNREAD_BYTES;
  }

  #refuse(reply: Uint8Array): void {
    const turn: Turn = { reply: undefined };
    this.#turns.push(turn);
    this.#answer(turn, reply);
  }

  #answer(turn: Turn, reply: Uint8Array): void {
    if (!this.#closed) {
      turn.reply = reply;
      this.#unreadBytes += reply.length + 1;
      this.#budget.unread.take(reply.length + 1);
    }
    this.#requestFlush();
  }

  #requestFlush(): void {
    if (this.#flushDue) return;
    this.#flushDue = true;
    this.#flushSoon(this);
  }

  #write(): void {
    const socket = this.#socket;
    const replies: Uint8Array[] = [];
    let totalBytes = 0;
    for (let reply = this.#turns[0]?.reply; reply; reply = this.#turns[0]?.reply) {
      this.#turns.shift();
      replies.push(reply);
      totalBytes += reply.length + 1;
    }
    if (totalBytes === 0 || !socket.writable) return;
    writeLines(socket, replies, totalBytes);
    if (socket.writableLength === 0) this.#wrote(totalBytes);
    else this.#awaitReading(totalBytes);
  }

  #awaitReading(bytes: number): void {
    const { unread, patienceMs } = this.#budget;
    this.#blockedTimer = setInterval(() => {
      if (unread.isSpent) this.#socket.destroy();
    }, patienceMs);
    // An empty write completes when those before it have.
    this.#socket.write(DONE, () => {
      if (this.#closed) return;
      clearInterval(this.#blockedTimer);
      this.#blockedTimer = undefined;
      this.#wrote(bytes);
      this.#requestFlush();
    });
  }

  #wrote(bytes: number): void {
    this.#unreadBytes -= bytes;
    this.#budget.unread.giveBack(bytes);
  }

  #release(): void {
    this.#closed = true;
    this.#input = 'done';
    this.#turns.length = 0;
    this.#budget.pending.cancel(this.#read);
    this.#budget.arriving.cancel(this.#read);
    clearInterval(this.#blockedTimer);
    this.#endLongLine();
    this.#wrote(this.#unreadBytes);
  }
}
