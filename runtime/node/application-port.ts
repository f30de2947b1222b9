/** The executor thread's end of the port to the application that embeds the peer. */
import type { MessagePort } from 'node:worker_threads';
import type { Alarm } from '../../actors/gateway/service.ts';
import { seatOf } from '../../machines/paxos/membership.ts';
import type { Budget } from '../protocols/budget.ts';
import { reportOf, type StatusReport } from '../protocols/http/status-report.ts';
import { portChannel } from '../protocols/native/port-channel.ts';
import { NativeServer } from '../protocols/native/server.ts';
import type { PortContext } from '../protocols/protocol.ts';

/** The application sends a port for each connection, and this to ask for a report. */
export type ToPeer = MessagePort | 'report';

export type FromPeer =
  /** Sent whenever it may have changed. */
  | { readonly type: 'status'; readonly leader?: number; readonly alarms: readonly Alarm[] }
  | { readonly type: 'report'; readonly report: StatusReport };

export class ApplicationPort {
  readonly #port: MessagePort;
  readonly #context: Omit<PortContext, 'metrics' | 'ranges'>;
  readonly #server: NativeServer;

  constructor(
    port: MessagePort,
    context: Omit<PortContext, 'metrics' | 'budget' | 'ranges'>,
    budget: Budget,
  ) {
    this.#port = port;
    this.#context = { ...context, budget };
    this.#server = new NativeServer(this.#context);
    context.watches.onLeadership(() => this.tellStatus());
    port.on('message', (message: ToPeer) => {
      if (message !== 'report') this.#server.serve(portChannel(message));
      else this.#send({ type: 'report', report: reportOf(context.service.status()) });
    });
  }

  tellStatus(): void {
    const { leader, alarms } = this.#context.service.status();
    const isLed = this.#context.watches.hasLeader && leader !== undefined;
    this.#send({ type: 'status', leader: isLed ? seatOf(leader) : undefined, alarms });
  }

  drain(): void {
    this.#server.drain();
  }

  #send(message: FromPeer): void {
    this.#port.postMessage(message);
  }
}
