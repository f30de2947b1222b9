import { once } from 'node:events';
import type { Socket } from 'node:net';
import { HIGHEST_LIMITS } from '../../../machines/state/kv/limits.ts';
import type { Certificates } from '../../../transport/tls.ts';
import { connectTo } from '../dial.ts';
import { LineReader } from './reader.ts';

/** Gets the reply without its line break, or the reason why none will come. */
export type OnReply = (reply: Buffer | Error) => void;

/** One connection of the line protocol. Requests may be pipelined. */
export class LineClient {
  readonly #socket: Socket;
  readonly #reader = new LineReader();
  readonly #waiting: OnReply[] = [];
  #failure = new Error('the connection was closed');

  static async connect(
    endpoint: string,
    timeoutMs = 10_000,
    tls?: Certificates,
  ): Promise<LineClient> {
    const socket = connectTo(endpoint, tls);
    const client = new LineClient(socket);
    const giveUp = (): void =>
      client.close(new Error(`${endpoint} accepted no connection in time`));
    const timer = setTimeout(giveUp, timeoutMs);
    await once(socket, tls ? 'secureConnect' : 'connect').finally(() => clearTimeout(timer));
    return client;
  }

  private constructor(socket: Socket) {
    this.#socket = socket;
    socket.on('data', (chunk: Buffer) => this.#receive(chunk));
    socket.on('error', (error) => {
      this.#failure = error;
    });
    socket.on('close', () => {
      for (const onReply of this.#waiting.splice(0)) onReply(this.#failure);
    });
  }

  /** `line` includes its line break. */
  send(line: Uint8Array | string, onReply: OnReply): void {
    if (this.#socket.destroyed) {
      process.nextTick(onReply, this.#failure);
      return;
    }
    this.#waiting.push(onReply);
    this.#socket.write(line);
  }

  request(line: Uint8Array | string): Promise<Buffer> {
    return new Promise((resolve, reject) =>
      this.send(line, (reply) => (reply instanceof Error ? reject(reply) : resolve(reply))),
    );
  }

  close(reason?: Error): void {
    this.#socket.destroy(reason);
  }

  #receive(chunk: Buffer): void {
    this.#reader.push(chunk);
    while (!this.#reader.isHungry) {
      const reply = this.#reader.next(HIGHEST_LIMITS.maxRequestBytes);
      if (reply === 'too-long') {
        this.close(new Error('the reply is too long to be from a Quorate peer'));
        return;
      }
      if (reply !== undefined) this.#waiting.shift()?.(reply);
    }
  }
}
