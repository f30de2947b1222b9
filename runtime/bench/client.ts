import { setTimeout as sleep } from 'node:timers/promises';
import type { Operation } from './workload.ts';

/** One client's way to the leader, in some protocol. It carries one operation at a time. */
export interface Connection {
  /** Calls `done` later, with the reason unless the right answer came. */
  send(operation: Operation, done: (failure?: string) => void): void;
  /** Fails the operation in flight. */
  close(reason?: Error): void;
}

export type Dial = () => Promise<Connection>;

/** Chooses a client's operations and hears how they went. */
export interface Script {
  /** Undefined ends the client's run. */
  next(): Operation | undefined;
  succeeded(latencyMs: number): void;
  failed(reason: string, operation?: Operation): void;
  isOver(): boolean;
}

const RECONNECT_MS = 20;
/** A request that takes longer counts as failed, and its client looks for the leader again. */
export const REQUEST_TIMEOUT_MS = 2000;

/** A closed-loop client: it sends a request when the one before is answered. */
export class BenchClient {
  readonly #dial: Dial;
  #connection: Connection | undefined;
  #sentMs = Number.POSITIVE_INFINITY;

  constructor(dial: Dial) {
    this.#dial = dial;
  }

  async run(script: Script): Promise<void> {
    while (!script.isOver()) {
      try {
        this.#connection ??= await this.#dial();
        if (await this.#loop(this.#connection, script)) return;
      } catch (error) {
        script.failed((error as Error).message);
      }
      this.close();
      await sleep(RECONNECT_MS);
    }
  }

  /** Called now and then, which costs less than a timer for each request. */
  checkTimeout(nowMs: number): void {
    if (nowMs - this.#sentMs < REQUEST_TIMEOUT_MS) return;
    this.#connection?.close(new Error(`no answer within ${REQUEST_TIMEOUT_MS} ms`));
  }

  close(): void {
    this.#connection?.close();
    this.#connection = undefined;
  }

  /** Resolves to true when the script ends, and to false at the first failure. */
  #loop(connection: Connection, script: Script): Promise<boolean> {
    return new Promise((resolve) => {
      let operation: Operation | undefined;
      const sendNext = (nowMs: number): void => {
        operation = script.next();
        this.#sentMs = operation === undefined ? Number.POSITIVE_INFINITY : nowMs;
        if (operation === undefined) resolve(true);
        else connection.send(operation, done);
      };
      const done = (failure?: string): void => {
        if (failure !== undefined) {
          this.#sentMs = Number.POSITIVE_INFINITY;
          script.failed(failure, operation);
          resolve(false);
          return;
        }
        const nowMs = performance.now();
        script.succeeded(nowMs - this.#sentMs);
        sendNext(nowMs);
      };
      sendNext(performance.now());
    });
  }
}
