/** The etcd API of one port. */
import type { PortContext } from '../protocol.ts';
import { Calls } from './calls/calls.ts';
import { GrpcServer } from './grpc/server.ts';
import { JsonServer } from './json/server.ts';

export class EtcdServer {
  readonly grpc: GrpcServer;
  readonly json: JsonServer;
  readonly #calls: Calls;

  constructor(port: PortContext) {
    this.#calls = new Calls(port);
    this.grpc = new GrpcServer(this.#calls);
    this.json = new JsonServer(this.#calls);
  }

  drain(): void {
    this.#calls.drain();
    this.grpc.drain();
  }
}
