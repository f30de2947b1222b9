/** On the leader, works through the queue of effects in order, within each one's concurrency. */
import { type Effect, settingsOf } from '../../machines/state/user/effect-settings.ts';
import {
  countQueued,
  type EffectLabel,
  type MessageLabel,
  queuedAfter,
  readQueued,
} from '../../machines/state/user/effects.ts';
import type { UserLayer } from '../../machines/state/user/layer.ts';
import { Fifo } from './fifo.ts';
import { type Leadership, PROPOSE_AGAIN_MS } from './leadership.ts';
import type { EffectRunner } from './runner.ts';
import { Task, type TaskOwner } from './task.ts';
import { userValues } from './values.ts';

/** Of the queue, in one turn. A new leader may find a million. */
const MAX_ROWS_READ = 1024;
/** Waiting tasks that were cancelled are cleared once they outnumber the others by this many. */
const MAX_SPARE_TASKS = 1024;
const MAX_DELIVERED = 4096;
const CANCELLED = 'the effect was cancelled';

/** The effects of one name. */
interface Lane {
  /** As the version that started the latest of them has it. */
  concurrency: number;
  readonly waiting: Fifo<Task>;
  running: number;
}

function lostEffect(): void {}

export class EffectDispatcher {
  readonly #owner: TaskOwner;
  readonly #layer: UserLayer;
  /** Those that have not finished, by serial number. */
  readonly #tasks = new Map<number, Task>();
  readonly #begun = new Set<Task>();
  readonly #settings = new Map<object, Effect>();
  readonly #lanes = new Map<string, Lane>();
  /** The first of each is in its lane, or has begun. */
  readonly #series = new Map<string, Fifo<Task>>();
  /** By series, the last to have ended, until its report has been applied. */
  readonly #lastEnded = new Map<string | undefined, Task>();
  readonly #delivered: number[] = [];
  #isDelivering = false;
  #lastRead = 0;
  #cancels: number | undefined;
  #isScheduled = false;
  #isClosed = false;

  constructor(leadership: Leadership, layer: UserLayer, runner: EffectRunner) {
    this.#layer = layer;
    this.#owner = {
      ...leadership,
      runner,
      propose: (command, done) => this.#isClosed || leadership.propose(command, done),
      ready: (task) => {
        this.#laneOf(task.label).waiting.push(task);
        this.#schedule();
      },
      paused: (task) => {
        this.#laneOf(task.label).running--;
        this.#schedule();
      },
      finished: (task, hasEnded) => {
        const { series } = task.label;
        if (hasEnded && series !== undefined && task.isPending) this.#lastEnded.set(series, task);
        this.#forget(task);
      },
      reported: (task) => {
        const { series } = task.label;
        if (this.#lastEnded.get(series) === task) this.#lastEnded.delete(series);
      },
      delivered: (serial) => {
        this.#delivered.push(serial);
        this.#schedule();
      },
    };
  }

  /** Called when the store may have changed. */
  advance(): void {
    if (this.#isClosed) return;
    const { serial = 0, cancels } = this.#layer.usage(this.#owner.store);
    if (cancels !== this.#cancels) this.#dropCancelled();
    this.#cancels = cancels;
    if (serial > this.#lastRead) this.#read(serial);
    for (const lane of this.#lanes.values()) this.#fill(lane);
    this.#reportDelivered();
  }

  close(): void {
    this.#isClosed = true;
    for (const task of this.#begun) task.abandon('its peer no longer leads');
  }

  #schedule(): void {
    if (this.#isScheduled || this.#isClosed) return;
    this.#isScheduled = true;
    this.#owner.clock.defer(() => {
      this.#isScheduled = false;
      this.advance();
    });
  }

  #read(lastSerial: number): void {
    const { store } = this.#owner;
    const serials = queuedAfter(store, this.#lastRead, MAX_ROWS_READ);
    for (const serial of serials) {
      const [bytes] = readQueued(store, serial) as [Uint8Array, unknown];
      const label = userValues.decode(bytes) as EffectLabel | MessageLabel;
      if (!('to' in label)) this.#add(serial, label);
      else if (this.#tasks.has(label.to)) this.#tasks.get(label.to)?.tell(serial);
      else this.#delivered.push(serial);
    }
    const hasMore = serials.length === MAX_ROWS_READ;
    this.#lastRead = hasMore ? (serials.at(-1) as number) : lastSerial;
    if (hasMore) this.#schedule();
  }

  #add(serial: number, label: EffectLabel): void {
    const lane = this.#laneOf(label);
    const maker = this.#layer.makerOf(this.#owner.store, serial);
    // If the module has lost the effect, the runner fails it with that reason.
    const definition = maker?.effects?.[label.name] ?? lostEffect;
    const settings = this.#settings.get(definition) ?? settingsOf(label.name, definition);
    this.#settings.set(definition, settings);
    lane.concurrency = settings.concurrency;
    const task = new Task(this.#owner, serial, label, settings, maker?.machineVersion ?? 0);
    this.#tasks.set(serial, task);
    if (label.series !== undefined) {
      const series = this.#series.get(label.series) ?? new Fifo();
      this.#series.set(label.series, series);
      series.push(task);
      if (series.first !== task) return;
    }
    lane.waiting.push(task);
  }

  #laneOf({ name }: EffectLabel): Lane {
    let lane = this.#lanes.get(name);
    if (!lane) {
      lane = { concurrency: 0, waiting: new Fifo(), running: 0 };
      this.#lanes.set(name, lane);
    }
    return lane;
  }

  #fill(lane: Lane): void {
    while (lane.running < lane.concurrency) {
      const task = lane.waiting.shift();
      if (!task) return;
      if (task.isFinished) continue;
      if (task.isPending) {
        lane.running++;
        this.#begun.add(task);
        task.run(this.#lastEnded.get(task.label.series)?.serial);
      } else {
        task.abandon(CANCELLED);
      }
    }
  }

  #forget(task: Task): void {
    this.#tasks.delete(task.serial);
    this.#begun.delete(task);
    const name = task.label.series;
    const series = name === undefined ? undefined : this.#series.get(name);
    if (series?.first !== task) return;
    while (series.first?.isFinished) series.shift();
    if (series.first) this.#owner.ready(series.first);
    else this.#series.delete(name as string);
  }

  #dropCancelled(): void {
    const isCluttered = this.#tasks.size > 2 * countQueued(this.#owner.store) + MAX_SPARE_TASKS;
    for (const task of isCluttered ? this.#tasks.values() : this.#begun) {
      if (!task.isPending) task.abandon(CANCELLED);
    }
    if (!isCluttered) return;
    const lanes = Array.from(this.#lanes.values(), ({ waiting }) => waiting);
    for (const queue of [...lanes, ...this.#series.values()])
      queue.keep((task) => !task.isFinished);
  }

  #reportDelivered(): void {
    if (this.#isDelivering || this.#delivered.length === 0) return;
    const serials = this.#delivered.slice(0, MAX_DELIVERED);
    const goOn = (): void => {
      this.#isDelivering = false;
      this.#schedule();
    };
    this.#isDelivering = true;
    this.#owner.propose({ op: 'delivered', serials }, (isApplied) => {
      if (isApplied) this.#delivered.splice(0, serials.length);
      this.#owner.clock.setTimeout(goOn, isApplied ? 0 : PROPOSE_AGAIN_MS);
    });
  }
}
