/** The etcd API of one port. */
import type { PortContext } from '../protocol.ts';
import { Calls } from './calls.ts';
import { JsonGateway } from './gateway.ts';
import { GrpcServer } from './grpc.ts';

export class EtcdServer {
  readonly grpc: GrpcServer;
  readonly gateway: JsonGateway;
  readonly #calls: Calls;

  constructor(port: PortContext) {
    this.#calls = new Calls(port);
    this.grpc = new GrpcServer(this.#calls);
    this.gateway = new JsonGateway(this.#calls);
  }

  drain(): void {
    this.#calls.drain();
    this.grpc.drain();
  }
}
