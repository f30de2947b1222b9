/** One life of a peer: the real roles and ports, placed in virtual threads as a node places them. */

import {
  startAcceptor,
  startCommitLoop,
  startPrepareLoop,
  startProposer,
} from '../../../actors/consensus.ts';
import { type Execution, startExecution } from '../../../actors/execution.ts';
import type { Identity, Roster } from '../../../actors/host/identity.ts';
import type { Fail, Logger } from '../../../actors/host/ports.ts';
import type { Host, RoleActor } from '../../../actors/host/role.ts';
import type { Disk } from '../../../actors/storage/disk.ts';
import type { Backend } from '../../../actors/storage/state/engine.ts';
import { StateStore } from '../../../actors/storage/state/state-store.ts';
import { openWal } from '../../../actors/storage/wal/wal.ts';
import { invariant } from '../../../machines/invariant.ts';
import type { PeerId } from '../../../machines/paxos/membership.ts';
import type { Address, Envelope } from '../../../machines/paxos/messages.ts';
import type { ChartName } from '../../../machines/paxos/roles.ts';
import { decode, encode } from '../../../transport/codec.ts';
import { PLACEMENTS } from '../../node/placement.ts';
import { summariseMessage } from '../../trace/summary.ts';
import { type Dialler, VirtualLinks } from './links.ts';
import type { Dice } from './random.ts';
import { type ThreadOwner, VirtualThread } from './virtual-thread.ts';
import type { World } from './world.ts';

export interface Running {
  readonly actors: { readonly [Name in ChartName]: RoleActor<Name> };
  readonly execution: Execution;
  readonly links: VirtualLinks;
  readonly store: StateStore;
  /** What recovery cut from the end of the write-ahead log. */
  readonly droppedTailBytes: number;
}

/** What a process needs of the peer that it runs on. */
interface ProcessOwner extends ThreadOwner {
  readonly hasLostState: boolean;
  readonly identity: Identity;
  readonly dice: Dice;
  readonly disk: Disk;
  readonly backend: Backend;
  readonly release: number;
  roster: Roster;
}

/** What a process needs of the network. */
export interface Transport extends Dialler {
  transmit(from: PeerId, envelope: Envelope): void;
}

export interface ProcessOptions {
  readonly world: World<ThreadOwner>;
  readonly peer: ProcessOwner;
  readonly transport: Transport;
  readonly fail: Fail;
}

const ignore = (): void => {};
const SILENT: Logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

export class Process {
  readonly threads: VirtualThread[] = [];
  /** Absent until its storage is open. */
  running: Running | undefined;
  readonly #options: ProcessOptions;
  readonly #threadAt = new Map<Address, VirtualThread>();

  constructor(options: ProcessOptions) {
    this.#options = options;
    for (const addresses of Object.values(PLACEMENTS[options.world.options.placement])) {
      const thread = new VirtualThread({ ...options, elsewhere: this.#elsewhere(addresses) });
      this.threads.push(thread);
      for (const address of addresses) this.#threadAt.set(address, thread);
    }
  }

  threadOf(address: Address): VirtualThread {
    const thread = this.#threadAt.get(address);
    invariant(thread, 'every address has a thread');
    return thread;
  }

  async start(): Promise<void> {
    const { world, peer, transport, fail } = this.#options;
    const { identity, disk, backend } = peer;
    const { segmentBytes, machine } = world.options;
    const storage = await StateStore.open(backend, { identity });
    const log = openWal({ disk, identity, segmentBytes, fail });

    const host = this.#hostOf('executor');
    const user = world.options.user?.(host.clock, peer.id);
    const ports = user && { clock: user.clock ?? host.clock, runner: user.runner };
    const execution = startExecution(
      host,
      storage,
      user?.machine ?? machine,
      user?.layer,
      {},
      ports,
    );
    const actors = {
      ...execution.clusterAdmin.actors,
      executor: execution.actor,
      acceptor: startAcceptor(this.#hostOf('acceptor'), log),
      proposer: startProposer(this.#hostOf('proposer')),
      commitLoop: startCommitLoop(this.#hostOf('commitLoop')),
      // Those who knew a wiped peer keep dialling it.
      prepareLoop: startPrepareLoop(this.#hostOf('prepareLoop'), peer.hasLostState),
    };
    const links = new VirtualLinks(this.#hostOf('links'), peer, transport);
    execution.guard.begin({ alarmsChanged: ignore, executed: ignore, contradicted: ignore });
    const { droppedTailBytes } = log;
    this.running = { actors, execution, links, store: storage.store, droppedTailBytes };

    world.note(() => ({ kind: 'start', peer: peer.id }));
    for (const observer of world.observers) observer.started?.(peer);
    for (const { router } of this.threads) router.open();
  }

  /** What the role or port at this address runs on. */
  #hostOf(address: Address): Host {
    const { world, peer, fail } = this.#options;
    const thread = this.threadOf(address);
    return {
      identity: peer.identity,
      tuning: { ...world.options, featureLevel: peer.release },
      router: thread.router,
      clock: thread.clock(address),
      random: peer.dice.random,
      logger: SILENT,
      fail,
    };
  }

  /** Where a thread's router puts what it cannot deliver: the network, or a queue to a thread. */
  #elsewhere(hosted: readonly Address[]): (envelope: Envelope) => void {
    const { world, peer, transport } = this.#options;
    const lastArrivalsMs = new Map<VirtualThread, number>();
    return (envelope) => {
      const isLocal = envelope.to === peer.id;
      if (!isLocal && hosted.includes('links')) return transport.transmit(peer.id, envelope);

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
