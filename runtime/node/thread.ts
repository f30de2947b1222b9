/** One worker's share of a peer: the roles and ports that the placement gives it. */
import { startCommitLoop, startPrepareLoop, startProposer } from '../../actors/consensus.ts';
import type { Fail } from '../../actors/host/ports.ts';
import type { Host, RoleActor } from '../../actors/host/role.ts';
import { Router } from '../../actors/host/router.ts';
import { seatOf } from '../../machines/paxos/membership.ts';
import type { Envelope, RemoteMessage } from '../../machines/paxos/messages.ts';
import type { Links } from '../../transport/links.ts';
import type { Gauges, InspectionRequest } from '../inspector/tap/reporter.ts';
import { createLogger, type Logger } from '../logger.ts';
import { openAcceptor } from './acceptor.ts';
import type { HostedRole, Step } from './hosted-role.ts';
import { openNetwork } from './network.ts';
import type { Assignment, Order } from './orders.ts';
import { PLACEMENTS } from './placement.ts';
import { realClock } from './real-clock.ts';
import { ThreadQueues } from './thread-queues.ts';

export class Thread {
  readonly #assignment: Assignment;
  readonly #host: Host & { logger: Logger };
  readonly #queues: ThreadQueues;
  readonly #actors: RoleActor[] = [];
  readonly #draining: Step[] = [];
  readonly #stopping: Step[] = [];
  readonly #gauges: Gauges = {};
  #links: Links | undefined;
  #stopReporting: (() => void) | undefined;

  constructor(assignment: Assignment, onFailure: Fail) {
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
    const { thread, settings, dataDir } = this.#assignment;
    const hosted = PLACEMENTS[settings.placement][thread] ?? [];
    if (hosted.includes('executor')) {
      // Most of the program hangs on this, and the other threads have no use for it.
      const { openExecutor } = await import('./executor.ts');
      this.#adopt(await openExecutor(this.#host, this.#assignment));
    }
    if (hosted.includes('acceptor')) this.#adopt(openAcceptor(this.#host, dataDir));
    if (hosted.includes('proposer')) this.#actors.push(startProposer(this.#host));
    if (hosted.includes('commitLoop')) this.#actors.push(startCommitLoop(this.#host));
  }

  async obey(order: Order): Promise<void> {
    switch (order.type) {
      case 'start':
        return this.#start();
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

  async #start(): Promise<void> {
    const { thread, settings, dataDir, isStandalone } = this.#assignment;
    const hosted = PLACEMENTS[settings.placement][thread] ?? [];
    // Only now, so that neither messages nor timeouts pile up while a large state is loading.
    if (hosted.includes('links') && isStandalone) {
      this.#host.router.bind('links', () => {});
    } else if (hosted.includes('links')) {
      const links = await openNetwork(this.#host, settings, dataDir, this.#queues);
      this.#links = links;
      this.#gauges.connected = () => links.connected();
      this.#stopping.push(() => links.close());
    }
    if (hosted.includes('prepareLoop')) this.#actors.push(startPrepareLoop(this.#host));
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
