/** The etcd API of one port. */
import type { PortContext } from '../protocol.ts';
import { Calls } from './calls.ts';
import { GrpcServer } from './grpc.ts';

export class EtcdServer {
  readonly grpc: GrpcServer;
  readonly #calls: Calls;

  constructor(port: PortContext) {
    this.#calls = new Calls(port);
    this.grpc = new GrpcServer(this.#calls);
  }

  drain(): void {
    this.#calls.drain();
    this.grpc.drain();
  }
}
