/** A simulated machine: a disk, a store and a clock, on which a peer's process comes and goes. */
import type { SnapshotFrom } from 'xstate';
import { STOPPING, UNKNOWN } from '../../../actors/gateway/failures.ts';
import type { Outcome, Request, Status } from '../../../actors/gateway/service.ts';
import type { Identity, Roster } from '../../../actors/host/identity.ts';
import { ExpelledError } from '../../../actors/host/operator-error.ts';
import { StorageError } from '../../../actors/storage/errors.ts';
import type { Row } from '../../../actors/storage/state/engine.ts';
import type { EngineOperation } from '../../../actors/storage/state/memory-backend.ts';
import {
  type MemoryBackend,
  memoryBackend,
  StateStore,
} from '../../../actors/storage/state/state-store.ts';
import { createWal } from '../../../actors/storage/wal/wal.ts';
import { firstCheckpoint } from '../../../machines/paxos/durable.ts';
import type { PeerId } from '../../../machines/paxos/membership.ts';
import type { Address, Envelope } from '../../../machines/paxos/messages.ts';
import type { ChartName, charts } from '../../../machines/paxos/roles.ts';
import { Process, type Running, type Transport } from './process.ts';
import type { Dice } from './random.ts';
import { VirtualDisk } from './virtual-disk.ts';
import type { VirtualThread } from './virtual-thread.ts';
import type { World } from './world.ts';

export type RoleSnapshot<Name extends ChartName> = SnapshotFrom<(typeof charts)[Name]>;

/** A copy of a stopped peer's data directory. */
export interface Image {
  readonly roster: Roster;
  readonly files: ReadonlyMap<string, Uint8Array>;
  readonly backend: MemoryBackend;
}

export class SimulatedPeer {
  readonly id: PeerId;
  identity: Identity;
  roster: Roster = {};
  /** The highest feature level of the release that it starts from. Change it while it is down. */
  release: number;
  readonly dice: Dice;
  /** Set its `full` or `failSyncs` to make it, and the store on it, fail. */
  readonly disk: VirtualDisk;
  backend = this.#newBackend();
  /** Absent while the peer is down. */
  process: Process | undefined;
  /** How often it has stopped itself because its disk failed. */
  diskFailures = 0;
  /** It can never start again. */
  isScrapped = false;
  /** Its disk was wiped, so the others must refuse it. */
  hasLostState = false;
  /** If set, it is told when the peer stops itself, and that is no violation. */
  onFailure: ((error: unknown) => void) | undefined;

  readonly #world: World<SimulatedPeer>;
  readonly #transport: Transport;
  readonly #unanswered = new Set<Request>();
  #clock = { rate: 1, sinceMs: 0, readingMs: 0 };
  #founded = false;
  /** While saves hang, those that wait. */
  #hungSaves: (() => void)[] | undefined;

  constructor(world: World<SimulatedPeer>, identity: Identity, transport: Transport) {
    this.id = identity.id;
    this.identity = identity;
    this.dice = world.dice.fork();
    this.#world = world;
    this.#transport = transport;
    this.release = world.options.featureLevel;
    this.disk = new VirtualDisk({
      clock: { setTimeout: (done, delayMs) => this.#after('disk', delayMs, done) },
      random: this.dice.random,
      syncLatencyMs: world.options.syncLatencyMs,
    });
    createWal({ disk: this.disk, identity, segmentBytes: world.options.segmentBytes });
  }

  /** Absent while the peer is down or still opening its storage. */
  get running(): Running | undefined {
    return this.process?.running;
  }

  get isHung(): boolean {
    return this.disk.isHung || this.#hungSaves !== undefined;
  }

  get clockRate(): number {
    return this.#clock.rate;
  }

  get clockMs(): number {
    const { rate, sinceMs, readingMs } = this.#clock;
    return readingMs + (this.#world.scheduler.nowMs - sinceMs) * rate;
  }

  /** How far its wall clock is from its monotonic one. */
  wallOffsetMs = 0;

  snapshot<Name extends ChartName>(role: Name): RoleSnapshot<Name> {
    return this.#up().actors[role].getSnapshot() as RoleSnapshot<Name>;
  }

  status(): Status {
    return this.#up().execution.gateway.status();
  }

  /** Does nothing if the process is there already. */
  start(): void {
    if (this.process || this.isScrapped) return;
    const fail = (error: unknown): void => {
      if (this.process === process) this.#fail(error);
    };
    const process = new Process({
      world: this.#world,
      peer: this,
      transport: this.#transport,
      fail,
    });
    this.process = process;
    this.#world.disturb();
    process.threadOf('store').at(0, () => {
      this.#found()
        .then(() => process.start())
        .catch(fail);
    });
  }

  /** Like kill -9: what was written and not synced stays in the page cache. */
  crash(): void {
    this.#end('crash');
  }

  /** What was not synced is kept, lost or torn, even if the process had already gone. */
  cutPower(): void {
    this.#end('power cut');
    this.disk.crash();
  }

  /** Stops it, and leaves it an empty directory with a new incarnation. */
  wipe(): void {
    this.#end('wiped disk');
    this.hasLostState = true;
    this.identity = { ...this.identity, incarnation: `${this.identity.incarnation}+` };
    this.roster = {};
    this.backend = this.#newBackend();
    this.#founded = false;
    const { disk, identity } = this;
    Object.assign(disk, { full: false, failSyncs: false });
    disk.load(new Map());
    createWal({ disk, identity, segmentBytes: this.#world.options.segmentBytes });
  }

  /** Stops it, and copies its directory. It takes no virtual time. */
  async takeImage(): Promise<Image> {
    this.crash();
    this.#founded = false;
    const backend = this.#newBackend();
    const [original, copy] = [this.backend.claim(), backend.claim()];
    const live = original.live() as number;
    const [scan, engine] = [(await original.open(live)).scan(), await copy.create(live)];
    for (let rows: readonly Row[] = await scan.next(); rows.length > 0; rows = await scan.next()) {
      await engine.write(rows);
    }
    await scan.close();
    copy.setLive(live);
    this.#founded = true;
    const files = new Map(this.disk.list().map((name) => [name, this.disk.read(name)]));
    return { roster: this.roster, files, backend };
  }

  /** Stops it, and puts an earlier copy in place of its directory. */
  rollBack({ roster, files, backend }: Image): void {
    this.#end('rolled-back disk');
    this.roster = roster;
    this.backend = backend;
    this.disk.load(files);
  }

  /** Like SIGSTOP, or with an address, a stall of only the thread that hosts it. */
  pause(address?: Address): void {
    for (const thread of this.#threads('pause', address)) thread.pause();
  }

  resume(address?: Address): void {
    for (const thread of this.#threads('resume', address)) thread.resume();
  }

  /** No sync of the log returns until `releaseDisk`. For a call that blocks its thread, use `pause`. */
  hangSyncs(): void {
    this.noteFault('hung syncs');
    this.disk.hang();
  }

  /** No write to the store returns until `releaseDisk`. */
  hangSaves(): void {
    this.noteFault('hung saves');
    this.#hungSaves ??= [];
  }

  releaseDisk(): void {
    if (this.isHung) this.noteFault('disk released');
    this.disk.release();
    for (const resume of this.#hungSaves ?? []) this.#after('store', 0, resume);
    this.#hungSaves = undefined;
  }

  /** At a rate of 2 its clock runs twice as fast. Timers that are set keep their time. */
  drift(rate: number): void {
    this.noteFault('drift', `rate ${rate.toFixed(2)}`);
    this.#clock = { rate, sinceMs: this.#world.scheduler.nowMs, readingMs: this.clockMs };
  }

  /** As over a connection: refused if the peer is down, and unknown if it goes down meanwhile. */
  submit(request: Request): void {
    const { process, running } = this;
    if (!process || !running) {
      request.done(STOPPING);
      return;
    }
    const done = (outcome: Outcome): void => {
      if (this.#unanswered.delete(request)) request.done(outcome);
      else if (this.process === process) {
        this.#world.violate('one reply per request', `peer ${this.id} answered a request twice`);
      }
    };
    this.#unanswered.add(request);
    const service = running.execution.user?.service ?? running.execution.guard;
    process.threadOf('gateway').at(0, () => service.submit({ ...request, done }));
  }

  /** Sends a message as the peer's gateway would. */
  send(envelope: Envelope): void {
    const thread = this.process?.threadOf('gateway');
    thread?.at(0, () => thread.router.route(envelope));
  }

  noteFault(fault: string, detail?: string): void {
    this.#world.noteFault(fault, [this.id], detail);
  }

  #up(): Running {
    if (!this.running) throw new Error(`Peer ${this.id} is not running. Start it, and run on.`);
    return this.running;
  }

  #threads(fault: string, address: Address | undefined): VirtualThread[] {
    if (!this.process) return [];
    this.noteFault(fault, address);
    return address ? [this.process.threadOf(address)] : this.process.threads;
  }

  #newBackend(): MemoryBackend {
    return memoryBackend({ before: (operation) => this.#useStore(operation) });
  }

  async #found(): Promise<void> {
    if (this.#founded) return;
    await StateStore.create(this.backend, this.identity, firstCheckpoint(this.identity.founders));
    this.#founded = true;
  }

  async #useStore(operation: EngineOperation): Promise<void> {
    if (!this.#founded) return;
    const delayMs = this.dice.skewed(8 * this.#world.options.storeLatencyMs);
    await new Promise<void>((resolve) => this.#after('store', delayMs, resolve));
    const hung = operation === 'write' && this.#hungSaves;
    if (hung) await new Promise<void>((resolve) => hung.push(resolve));
    const { full, failSyncs } = this.disk;
    if ((full || failSyncs) && operation === 'write') throw new Error(full ? 'ENOSPC' : 'EIO');
  }

  #after(address: Address, delayMs: number, callback: () => void): void {
    this.process?.threadOf(address).clock(address).setTimeout(callback, delayMs);
  }

  #fail(error: unknown): void {
    if (error instanceof StorageError && (this.disk.full || this.disk.failSyncs)) {
      this.diskFailures++;
    } else if (error instanceof ExpelledError && !this.onFailure) {
      for (const observer of this.#world.observers) observer.expelled?.(this);
    } else if (this.onFailure) {
      this.onFailure(error);
    } else {
      const cause = error instanceof Error ? (error.stack ?? error.message) : error;
      this.#world.violate('no peer fails without cause', `peer ${this.id} stopped: ${cause}`);
    }
    this.#end('stop', error instanceof Error ? error.message : String(error));
  }

  #end(fault: string, detail?: string): void {
    this.noteFault(fault, detail);
    for (const thread of this.process?.threads ?? []) thread.stop();
    this.running?.links.evict(() => true);
    this.process = undefined;
    this.#hungSaves?.splice(0);
    this.disk.crashProcess();
    this.backend.crash();
    const lost = [...this.#unanswered];
    this.#unanswered.clear();
    for (const request of lost) request.done(UNKNOWN);
  }
}
