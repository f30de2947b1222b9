/** A worker thread in virtual time: a router, timers on a drifting clock, and pauses. */

import type { Clock, Fail } from '../../../actors/host/ports.ts';
import { Router } from '../../../actors/host/router.ts';
import type { PeerId } from '../../../machines/paxos/membership.ts';
import type { Address, Envelope, Inbox } from '../../../machines/paxos/messages.ts';
import type { Task } from './scheduler.ts';
import type { World } from './world.ts';

/** What a thread needs of the peer that it runs on. */
export interface ThreadOwner {
  readonly id: PeerId;
  readonly clockRate: number;
  readonly clockMs: number;
  readonly wallOffsetMs: number;
}

export interface ThreadOptions {
  readonly world: World<ThreadOwner>;
  readonly peer: ThreadOwner;
  readonly elsewhere: (envelope: Envelope) => void;
  readonly fail: Fail;
}

/** The real router, with the observers looking on. */
class ObservedRouter extends Router {
  readonly #options: ThreadOptions;
  #halted = false;

  constructor(options: ThreadOptions) {
    super(options.peer.id, options.elsewhere, options.fail);
    this.#options = options;
  }

  override bind<To extends Address>(address: To, receive: (message: Inbox[To]) => void): void {
    const { world, peer } = this.#options;
    super.bind(address, (message) => {
      receive(message);
      if (this.#halted) return;
      const envelope = { to: peer.id, address, message };
      for (const observer of world.observers) observer.received?.(peer, envelope);
    });
  }

  override route(envelope: Envelope): void {
    const { world, peer } = this.#options;
    if (this.#halted) return;
    for (const observer of world.observers) observer.sent?.(peer, envelope);
    super.route(envelope);
  }

  /** For what another thread or peer sent. */
  admit(envelope: Envelope): void {
    super.route(envelope);
  }

  override halt(): void {
    this.#halted = true;
    super.halt();
  }
}

export class VirtualThread {
  readonly router: ObservedRouter;
  readonly #options: ThreadOptions;
  /** While it is paused, the tasks that have come due. */
  #held: Task[] | undefined;
  #busyUntilMs = 0;
  #stopped = false;

  constructor(options: ThreadOptions) {
    this.#options = options;
    this.router = new ObservedRouter(options);
  }

  /** Runs `work` as a step of this thread, once it is not paused, and never after it stops. */
  at(atMs: number, work: () => void): Task {
    const { world, peer, fail } = this.#options;
    const task = world.scheduler.at(atMs, () => {
      if (this.#stopped) return;
      if (this.#held) {
        this.#held.push(task);
        return;
      }
      if (world.scheduler.nowMs < this.#busyUntilMs) {
        task.atMs = this.#busyUntilMs;
        world.scheduler.add(task);
        return;
      }
      world.active = peer;
      try {
        work();
      } catch (error) {
        fail(error);
      }
    });
    return task;
  }

  /** The peer's clock, with its timers going by `name` in the trace. */
  clock(name: string): Clock {
    const { world, peer } = this.#options;
    const after = (delayMs: number, label: string, callback: () => void): Task =>
      this.at(world.scheduler.nowMs + delayMs / peer.clockRate, () => {
        world.note(() => ({ kind: 'timer', peer: peer.id, name: label }));
        callback();
      });
    return {
      now: () => peer.clockMs,
      wallMs: () => Math.floor(peer.clockMs + peer.wallOffsetMs),
      setTimeout: (callback, delayMs) => after(delayMs, name, callback),
      clearTimeout: (timer) => {
        if (timer) (timer as Task).run = undefined;
      },
      defer: (callback) => void after(0, `${name} (deferred)`, callback),
    };
  }

  get isPaused(): boolean {
    return this.#held !== undefined;
  }

  /** The step under way lasts this long. */
  occupy(durationMs: number): void {
    const { world } = this.#options;
    this.#busyUntilMs = Math.max(this.#busyUntilMs, world.scheduler.nowMs) + durationMs;
    world.disturb(this.#busyUntilMs);
  }

  pause(): void {
    this.#held ??= [];
  }

  resume(): void {
    for (const task of this.#held ?? []) this.#options.world.scheduler.add(task);
    this.#held = undefined;
  }

  stop(): void {
    this.#stopped = true;
    this.router.halt();
  }
}
