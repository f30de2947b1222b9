/** The etcd API of one port. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { PortContext } from '../protocol.ts';
import { Calls } from './calls/calls.ts';
import { GrpcServer } from './grpc/server.ts';
import { JsonServer } from './json/server.ts';

const LEAVING_MS = 1000;
const POLL_MS = 10;

export class EtcdServer {
  readonly grpc: GrpcServer;
  readonly json: JsonServer;
  readonly #calls: Calls;

  constructor(port: PortContext) {
    this.#calls = new Calls(port);
    this.grpc = new GrpcServer(this.#calls);
    this.json = new JsonServer(this.#calls);
  }

  /** Resolves once the waiters for locks have taken their keys away, or have had their time. */
  async drain(): Promise<void> {
    this.#calls.drain();
    this.grpc.drain();
    const deadlineMs = performance.now() + LEAVING_MS;
    while (this.#calls.waiting.usedBytes > 0 && performance.now() < deadlineMs)
      await sleep(POLL_MS);
  }
}
