/** One worker's share of a peer: the roles and ports that the placement gives it. */
import {
  startAcceptor,
  startCommitLoop,
  startPrepareLoop,
  startProposer,
} from '../../actors/consensus.ts';
import { startExecution } from '../../actors/execution.ts';
import { actingAs, GuardedAdmin } from '../../actors/guard/callers.ts';
import { Guard } from '../../actors/guard/guard.ts';
import { Vestibule } from '../../actors/guard/vestibule.ts';
import type { Fail } from '../../actors/ports.ts';
import type { Host, RoleActor } from '../../actors/role.ts';
import { Router } from '../../actors/router.ts';
import { TRUSTED } from '../../machines/auth/caller.ts';
import { seatOf } from '../../machines/membership.ts';
import type { Envelope, RemoteMessage } from '../../machines/messages.ts';
import { createReplica } from '../../machines/replica.ts';
import { encode } from '../../transport/codec.ts';
import type { Links } from '../../transport/links.ts';
import { Tether } from '../embed/tether.ts';
import type { Gauges, InspectionRequest } from '../inspector/reporter.ts';
import { createLogger, type Logger } from '../logger.ts';
import { Mailroom } from './mailroom.ts';
import { openNetwork } from './network.ts';
import type { Assignment, Order } from './orders.ts';
import { PLACEMENTS } from './placement.ts';
import { realClock } from './real-clock.ts';
import { openAcceptorStorage, openExecutorStorage } from './storage.ts';
import { openUserLayer } from './user-machine.ts';

type Step = () => Promise<void> | void;

const LAST_SAVE_MS = 1000;

export class Thread {
  readonly #assignment: Assignment;
  readonly #host: Host & { logger: Logger };
  readonly #mailroom: Mailroom;
  readonly #actors: RoleActor[] = [];
  readonly #draining: Step[] = [];
  readonly #stopping: Step[] = [];
  readonly #gauges: Gauges = {};
  #links: Links | undefined;
  #stopReporting: (() => void) | undefined;

  constructor(assignment: Assignment, onFailure: Fail) {
    const { thread, settings, identity, pipes } = assignment;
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
      tuning: settings,
      router,
      clock: realClock,
      random: Math.random,
      logger,
      fail,
    };
    this.#mailroom = new Mailroom({ self: identity.id, thread, placement, pipes }, (envelope) =>
      router.route(envelope),
    );
  }

  /** Opens storage and ports. No message is delivered until the order to start. */
  async prepare(): Promise<void> {
    const { thread, settings } = this.#assignment;
    const hosted = PLACEMENTS[settings.placement][thread] ?? [];
    if (hosted.includes('executor')) await this.#prepareExecutor();
    if (hosted.includes('acceptor')) await this.#prepareAcceptor();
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
        this.#mailroom.close();
        for (const actor of this.#actors) actor.stop();
        for (const step of this.#stopping) await step();
        return;
    }
  }

  async #prepareExecutor(): Promise<void> {
    const { settings, dataDir, isSecluded, tether: port } = this.#assignment;
    const { logger } = this.#host;
    const userLayer = await openUserLayer(this.#host, settings.machine);
    const storage = await openExecutorStorage(this.#host, dataDir);
    const { actor, auditor, gateway, snapshots, steward, watches, leases } = startExecution(
      this.#host,
      storage,
      createReplica({ encode, layers: [userLayer] }),
      userLayer,
    );
    steward.advertise(settings.advertiseClient);
    this.#actors.push(actor);
    this.#stopping.push(
      () => snapshots.close(),
      () => storage.store.close(),
    );
    const { listenForClients } = await import('../protocols/client-port.ts');
    const clients = isSecluded
      ? undefined
      : await listenForClients({
          service: new Vestibule(storage.store, gateway),
          admin: new GuardedAdmin(steward, gateway),
          guard: new Guard(storage.store, gateway, settings),
          watches,
          leases,
          settings,
          logger,
        });
    const service = clients?.service ?? gateway;
    // The application that embeds the peer could read its files anyway.
    const tether =
      port && new Tether(port, actingAs({ service, watches, leases, logger }, TRUSTED));
    auditor.begin(() => tether?.tellStanding());
    this.#gauges.status = () => gateway.status();
    this.#gauges.traffic = clients && (() => clients.metrics.traffic());
    this.#draining.push(
      () => steward.retire(),
      () => tether?.drain(),
      () => clients?.close(),
      () => leases.close(),
      () => gateway.close(),
      // A snapshot that is taken from the stopped peer's directory then lacks nothing it executed.
      async () => void (await steward.backups.flush(LAST_SAVE_MS)),
    );
  }

  async #prepareAcceptor(): Promise<void> {
    const { dataDir } = this.#assignment;
    const { close, ...storage } = openAcceptorStorage(this.#host, dataDir);
    this.#actors.push(startAcceptor(this.#host, storage));
    this.#stopping.push(close);
  }

  async #start(): Promise<void> {
    const { thread, settings, dataDir, isSecluded } = this.#assignment;
    const hosted = PLACEMENTS[settings.placement][thread] ?? [];
    // Only now, so that neither messages nor timeouts pile up while a large state is loading.
    if (hosted.includes('links') && isSecluded) {
      this.#host.router.bind('links', () => {});
    } else if (hosted.includes('links')) {
      const links = await openNetwork(this.#host, settings, dataDir, this.#mailroom);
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
    const { startReporting } = await import('../inspector/reporter.ts');
    this.#stopReporting = startReporting(this.#host, this.#actors, this.#gauges, request);
  }

  #passOn(envelope: Envelope): void {
    const { to, message } = envelope;
    if (this.#links && to !== this.#host.identity.id)
      this.#links.send(to, message as RemoteMessage);
    else this.#mailroom.post(envelope);
  }
}
