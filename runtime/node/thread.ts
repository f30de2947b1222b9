/** One worker's share of a peer: the roles and ports that the placement gives it. */
import type { Fail } from '../../actors/host/ports.ts';
import type { Host, RoleActor } from '../../actors/host/role.ts';
import { Router } from '../../actors/host/router.ts';
import { seatOf } from '../../machines/paxos/membership.ts';
import type { Address, Envelope, RemoteMessage } from '../../machines/paxos/messages.ts';
import type { Links } from '../../transport/links.ts';
import type { Gauges, InspectionRequest } from '../inspector/tap/reporter.ts';
import { createLogger, type Logger } from '../logger.ts';
import type { HostedRole, Step } from './hosted-role.ts';
import type { Assignment, Order, Task } from './orders.ts';
import { PLACEMENTS } from './placement.ts';
import { realClock } from './real-clock.ts';
import { ThreadQueues } from './thread-queues.ts';

/** The code that a thread has loaded. It has none for the other thread's roles. */
export interface Parts {
  readonly executor?: typeof import('./executor.ts');
  readonly acceptor?: typeof import('./acceptor.ts');
  readonly network?: typeof import('./network.ts');
  readonly consensus?: typeof import('../../actors/consensus.ts');
}

function hosts({ settings, thread }: Task, address: Address): boolean {
  return PLACEMENTS[settings.placement][thread]?.includes(address) ?? false;
}

export class Thread {
  readonly #assignment: Assignment;
  readonly #parts: Parts;
  readonly #host: Host & { logger: Logger };
  readonly #queues: ThreadQueues;
  readonly #actors: RoleActor[] = [];
  readonly #draining: Step[] = [];
  readonly #stopping: Step[] = [];
  readonly #gauges: Gauges = {};
  #links: Links | undefined;
  #stopReporting: (() => void) | undefined;

  constructor(assignment: Assignment, parts: Parts, onFailure: Fail) {
    const { thread, settings, sizes, identity, pipes } = assignment;
    // From the moment of a failure, this thread votes for nothing and acknowledges nothing.
    const fail: Fail = (error) => {
      router.halt();
      onFailure(error);
    };
    const router = new Router(identity.id, (envelope) => this.#passOn(envelope), fail);
    const logger = createLogger(settings, { thread });
    const placement = PLACEMENTS[settings.placement];
    this.#assignment = assignment;
    this.#parts = parts;
    this.#host = {
      identity,
      tuning: { ...settings, minLogBytes: sizes.minLogBytes, maxLogBytes: sizes.maxLogBytes },
      router,
      clock: realClock,
      random: Math.random,
      logger,
      fail,
    };
    this.#queues = new ThreadQueues({ self: identity.id, thread, placement, pipes }, (envelope) =>
      router.route(envelope),
    );
  }

  /** Opens storage and ports. No message is delivered until the order to start. */
  async prepare(): Promise<void> {
    const assignment = this.#assignment;
    const host = this.#host;
    const { executor, acceptor, consensus } = this.#parts;
    if (executor) this.#adopt(await executor.openExecutor(host, assignment));
    if (acceptor && hosts(assignment, 'acceptor'))
      this.#adopt(acceptor.openAcceptor(host, assignment.dataDir));
    if (!consensus) return;
    if (hosts(assignment, 'proposer')) this.#actors.push(consensus.startProposer(host));
    if (hosts(assignment, 'commitLoop')) this.#actors.push(consensus.startCommitLoop(host));
  }

  async obey(order: Order): Promise<void> {
    switch (order.type) {
      case 'start':
        return this.#start(order.wasDialled);
      case 'cutLinks':
        return this.#links?.cut((id) => order.seats.includes(seatOf(id)));
      case 'inspect':
        return this.#inspect(order.request);
      case 'drain':
        for (const step of this.#draining) await step();
        return;
      case 'stop':
        this.#host.router.halt();
        await this.#inspect(undefined);
        this.#queues.close();
        for (const actor of this.#actors) actor.stop();
        for (const step of this.#stopping) await step();
        return;
    }
  }

  #adopt({ actor, others = [], gauges, draining = [], stopping }: HostedRole): void {
    this.#actors.push(actor, ...others);
    Object.assign(this.#gauges, gauges);
    this.#draining.push(...draining);
    this.#stopping.push(...stopping);
  }

  async #start(wasDialled: boolean): Promise<void> {
    const { settings, dataDir, isStandalone } = this.#assignment;
    const { network, consensus } = this.#parts;
    // Only now, so that neither messages nor timeouts pile up while a large state is loading.
    const hasLinks = hosts(this.#assignment, 'links');
    if (network && hasLinks && !isStandalone) {
      const links = await network.openNetwork(this.#host, settings, dataDir, this.#queues);
      this.#links = links;
      this.#gauges.connected = () => links.connected();
      this.#stopping.push(() => links.close());
    } else if (hasLinks) this.#host.router.bind('links', () => {});
    if (consensus && hosts(this.#assignment, 'prepareLoop')) {
      this.#actors.push(consensus.startPrepareLoop(this.#host, wasDialled));
    }
    this.#host.router.open();
  }

  async #inspect(request: InspectionRequest | undefined): Promise<void> {
    this.#stopReporting?.();
    this.#stopReporting = undefined;
    if (!request) return;
    const { startReporting } = await import('../inspector/tap/reporter.ts');
    this.#stopReporting = startReporting(this.#host, this.#actors, this.#gauges, request);
  }

  #passOn(envelope: Envelope): void {
    const { to, message } = envelope;
    if (this.#links && to !== this.#host.identity.id)
      this.#links.send(to, message as RemoteMessage);
    else this.#queues.post(envelope);
  }
}
