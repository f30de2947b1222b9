import { setTimeout as sleep } from 'node:timers/promises';
import type { Certificates } from '../../transport/tls.ts';
import { LineClient } from '../protocols/line/client.ts';
import { DONE, meaningOf } from '../protocols/line/replies.ts';
import { Lines, VALUE } from './workload.ts';

export interface Operation {
  readonly rank: number;
  readonly isWrite: boolean;
}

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
  readonly #findLeader: () => Promise<string>;
  readonly #tls: Certificates | undefined;
  readonly #lines = new Lines();
  #connection: LineClient | undefined;
  #sentMs = Number.POSITIVE_INFINITY;

  constructor(findLeader: () => Promise<string>, tls?: Certificates) {
    this.#tls = tls;
    this.#findLeader = findLeader;
  }

  async run(script: Script): Promise<void> {
    while (!script.isOver()) {
      try {
        this.#connection ??= await LineClient.connect(
          await this.#findLeader(),
          REQUEST_TIMEOUT_MS,
          this.#tls,
        );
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
  #loop(connection: LineClient, script: Script): Promise<boolean> {
    return new Promise((resolve) => {
      let operation: Operation | undefined;
      const sendNext = (nowMs: number): void => {
        operation = script.next();
        this.#sentMs = operation === undefined ? Number.POSITIVE_INFINITY : nowMs;
        if (operation === undefined) resolve(true);
        else connection.send(this.#lines.of(operation.rank, operation.isWrite), onReply);
      };
      const onReply = (reply: Buffer | Error): void => {
        if (reply instanceof Error || !reply.equals(operation?.isWrite ? DONE : VALUE)) {
          this.#sentMs = Number.POSITIVE_INFINITY;
          script.failed(describe(reply), operation);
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

function describe(reply: Buffer | Error): string {
  if (reply instanceof Error) return reply.message;
  return meaningOf(reply) === 'value' ? 'a wrong value' : reply.toString();
}
