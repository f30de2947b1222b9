/** One life of a peer: the real roles and ports, placed in virtual threads as a node places them. */

import {
  startAcceptor,
  startCommitLoop,
  startPrepareLoop,
  startProposer,
} from '../../../actors/consensus.ts';
import { type Execution, startExecution } from '../../../actors/execution.ts';
import type { Identity } from '../../../actors/host/identity.ts';
import { type LinkEvents, linkEvents } from '../../../actors/host/link-events.ts';
import type { Fail, Logger } from '../../../actors/host/ports.ts';
import type { Host, RoleActor } from '../../../actors/host/role.ts';
import { isHeeded } from '../../../actors/membership/removal.ts';
import type { Disk } from '../../../actors/storage/disk.ts';
import type { Backend } from '../../../actors/storage/state/engine.ts';
import { StateStore } from '../../../actors/storage/state/state-store.ts';
import { openWal } from '../../../actors/storage/wal/wal.ts';
import { invariant } from '../../../machines/invariant.ts';
import type { Membership, PeerId } from '../../../machines/paxos/membership.ts';
import type { Address, Envelope, RemoteMessage } from '../../../machines/paxos/messages.ts';
import type { ChartName } from '../../../machines/paxos/roles.ts';
import { decode, encode } from '../../../transport/codec.ts';
import { PLACEMENTS } from '../../node/placement.ts';
import { summariseMessage } from '../../trace/summary.ts';
import type { Dice } from './random.ts';
import { type ThreadOwner, VirtualThread } from './virtual-thread.ts';
import type { World } from './world.ts';

export interface Running {
  readonly actors: { readonly [Name in ChartName]: RoleActor<Name> };
  readonly execution: Execution;
  readonly store: StateStore;
  /** What recovery cut from the end of the write-ahead log. */
  readonly droppedTailBytes: number;
}

/** What a process needs of the peer that it runs on. */
interface ProcessOwner extends ThreadOwner {
  readonly identity: Identity;
  readonly dice: Dice;
  readonly disk: Disk;
  readonly backend: Backend;
}

export interface ProcessOptions {
  readonly world: World<ThreadOwner>;
  readonly peer: ProcessOwner;
  readonly transmit: (envelope: Envelope) => void;
  readonly fail: Fail;
}

const ignore = (): void => {};
const SILENT: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

export class Process {
  readonly threads: VirtualThread[] = [];
  /** Absent until its storage is open. */
  running: Running | undefined;
  readonly linkEvents: LinkEvents;
  readonly #options: ProcessOptions;
  readonly #roundTripsMs = new Map<PeerId, number>();
  readonly #threadAt = new Map<Address, VirtualThread>();
  #membership: Membership | undefined;

  constructor(options: ProcessOptions) {
    this.#options = options;
    for (const addresses of Object.values(PLACEMENTS[options.world.options.placement])) {
      const thread = new VirtualThread({ ...options, elsewhere: this.#elsewhere(addresses) });
      this.threads.push(thread);
      for (const address of addresses) this.#threadAt.set(address, thread);
    }
    this.linkEvents = linkEvents(options.peer.id, this.threadOf('links').router);
  }

  threadOf(address: Address): VirtualThread {
    const thread = this.#threadAt.get(address);
    invariant(thread, 'every address has a thread');
    return thread;
  }

  heeds(message: RemoteMessage): boolean {
    return !this.#membership || isHeeded(this.#membership, message);
  }

  async start(): Promise<void> {
    const { world, peer, fail } = this.#options;
    const { identity, disk, backend } = peer;
    const { segmentBytes, machine } = world.options;
    const storage = await StateStore.open(backend, { identity });
    const log = openWal({ disk, identity, segmentBytes, fail });

    const execution = startExecution(this.#hostOf('executor'), storage, machine);
    const actors = {
      ...execution.clusterAdmin.actors,
      executor: execution.actor,
      acceptor: startAcceptor(this.#hostOf('acceptor'), log),
      proposer: startProposer(this.#hostOf('proposer')),
      commitLoop: startCommitLoop(this.#hostOf('commitLoop')),
      prepareLoop: startPrepareLoop(this.#hostOf('prepareLoop')),
    };
    // The virtual network needs no introductions, but it shuts out removed peers as links do.
    this.threadOf('links').router.bind('links', (message) => {
      if (message.type !== 'reconfigured') return;
      this.#membership = message.membership;
      this.#reportLinks();
    });
    const { droppedTailBytes } = log;
    this.running = { actors, execution, store: storage.store, droppedTailBytes };

    world.note(() => ({ kind: 'start', peer: peer.id }));
    for (const observer of world.observers) observer.started?.(peer);
    for (const { router } of this.threads) router.open();
  }

  noteRoundTrip(to: PeerId, roundTripMs: number): void {
    this.#roundTripsMs.set(to, roundTripMs);
    this.#reportLinks();
  }

  #reportLinks(): void {
    const { world, peer } = this.#options;
    const version = world.options.featureLevel;
    const others = this.#membership?.members.filter(({ id }) => id !== peer.id) ?? [];
    const links = others.map(({ id }) => {
      const roundTripMs = this.#roundTripsMs.get(id);
      return roundTripMs ? { id, version, roundTripMs } : { id, version };
    });
    this.linkEvents.changed(links);
  }

  /** What the role or port at this address runs on. */
  #hostOf(address: Address): Host {
    const { world, peer, fail } = this.#options;
    const thread = this.threadOf(address);
    return {
      identity: peer.identity,
      tuning: world.options,
      router: thread.router,
      clock: thread.clock(address),
      random: peer.dice.random,
      logger: SILENT,
      fail,
    };
  }

  /** Where a thread's router puts what it cannot deliver: the network, or a queue to a thread. */
  #elsewhere(hosted: readonly Address[]): (envelope: Envelope) => void {
    const { world, peer, transmit } = this.#options;
    const lastArrivalsMs = new Map<VirtualThread, number>();
    return (envelope) => {
      const isLocal = envelope.to === peer.id;
      if (!isLocal && hosted.includes('links')) return transmit(envelope);

      const thread = this.threadOf(isLocal ? envelope.address : 'links');
      const delayMs = peer.dice.skewed(8 * world.options.threadLatencyMs);
      const arrivalMs = Math.max(lastArrivalsMs.get(thread) ?? 0, world.scheduler.nowMs + delayMs);
      lastArrivalsMs.set(thread, arrivalMs);
      const bytes = encode(envelope.message);
      thread.at(arrivalMs, () => {
        const { to, address } = envelope;
        const message = decode(bytes) as Envelope['message'];
        // A message that is only passing through shows in the trace on the network alone.
        if (isLocal && !('from' in message && message.from !== to)) {
          world.note(() => ({
            kind: 'deliver',
            from: to,
            to,
            address,
            message: summariseMessage(message),
          }));
        }
        thread.router.admit({ to, address, message });
      });
    };
  }
}
