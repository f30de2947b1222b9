/** The worlds of a scenario, as the search wants them: each state is the number of a world. */
import { type Instance, snapshotOf } from '../../../machines/state/durable/instance.ts';
import { unpack } from '../../../machines/state/durable/values.ts';
import type { ActorSnapshot } from '../../client/actor-types.ts';
import { shown } from '../../client/actors.ts';
import type { Space } from '../../explorer/search.ts';
import type { Row } from '../../explorer/state-table.ts';
import { show } from '../../trace/instance-view.ts';
import { type Move, movesIn, packed, type Scenario } from './moves.ts';
import { includes } from './timer-zone.ts';
import type { Invariant } from './types.ts';
import { EMPTY_WORLD, historyOf, start, type World, waiting } from './world.ts';
import { keyOf } from './world-key.ts';

export class Fault extends Error {
  readonly invariant: string;

  constructor(invariant: string, detail: string) {
    super(detail);
    this.invariant = invariant;
  }
}

/** A move with the world that it led to. */
export interface Taken {
  readonly move: Move;
  readonly after: World;
  readonly fault?: Fault;
}

export type Snapshots = Readonly<Record<string, ActorSnapshot>>;

export class ChartSpace implements Space<Taken, Fault> {
  readonly first = Int32Array.of(0);
  /** The starts of the given instances, up to the first that shows a fault. */
  readonly starts: Taken[] = [];
  readonly #scenario: Scenario;
  readonly #invariant: Invariant<Snapshots> | undefined;
  readonly #worlds: World[] = [];
  readonly #numbers = new Map<string, number[]>();

  constructor(scenario: Scenario, invariant: Invariant<Snapshots> | undefined) {
    this.#scenario = scenario;
    this.#invariant = invariant;
    let world = EMPTY_WORLD;
    for (const [owner, { input }] of Object.entries(scenario.instances)) {
      const given = packed(scenario, input);
      const describe = (): string =>
        input === undefined ? 'starts' : `starts with ${show(input)}`;
      const take = (): World => start(scenario, world, owner, given);
      const taken = this.#take({ kind: 'start', owner, describe, take }, world) as Taken;
      this.starts.push(taken);
      if (taken.fault) return;
      world = taken.after;
    }
    this.starts.push(this.#judge(this.starts.pop() as Taken));
    this.#add(world, keyOf(world));
  }

  worldAt(row: Row): World {
    return this.#worlds[row[0] as number] as World;
  }

  expand(row: Row, visit: (taken: Taken, next: Row | Fault) => void): void {
    const world = this.worldAt(row);
    for (const move of movesIn(this.#scenario, world)) {
      const taken = this.#take(move, world);
      if (!taken) continue;
      const key = keyOf(taken.after);
      // A world in which the timers have more freedom stands for one in which they have less.
      const known = this.#numbers
        .get(key)
        ?.find((number) => includes((this.#worlds[number] as World).zone, taken.after.zone));
      const judged = taken.fault || known !== undefined ? taken : this.#judge(taken);
      visit(judged, judged.fault ?? Int32Array.of(known ?? this.#add(taken.after, key)));
    }
  }

  #add(world: World, key: string): number {
    const number = this.#worlds.push(world) - 1;
    this.#numbers.set(key, [...(this.#numbers.get(key) ?? []), number]);
    return number;
  }

  /** Gives nothing if the move changes nothing. */
  #take(move: Move, before: World): Taken | undefined {
    let after: World;
    try {
      after = move.take();
    } catch (error) {
      return { move, after: before, fault: new Fault('every step can be taken', show(error)) };
    }
    if (after === before) return undefined;
    const [root] = (after.instances[move.owner] as Instance).nodes;
    if (root.status !== 'error') return { move, after: waiting(after) };
    const error = unpack(root.error);
    const isMistake = error instanceof TypeError || error instanceof ReferenceError;
    // The cluster refuses such an event and changes nothing, which a chart may well intend.
    if (move.kind === 'send' && !isMistake) return undefined;
    const detail = [show(error), move.remedy ?? []].flat().join('. ');
    return { move, after, fault: new Fault('no instance ends in error', detail) };
  }

  #judge(taken: Taken): Taken {
    if (!this.#invariant) return taken;
    const snapshots = Object.entries(taken.after.instances).map(([id, instance]) => [
      id,
      shown(snapshotOf(instance)),
    ]);
    let verdict: unknown;
    try {
      verdict = this.#invariant(Object.fromEntries(snapshots), historyOf(taken.after));
    } catch (error) {
      return { ...taken, fault: new Fault('the invariant', `it threw ${show(error)}`) };
    }
    if (verdict instanceof Promise) {
      verdict.catch(() => {});
      throw new TypeError('invariant must be synchronous');
    }
    return verdict === false
      ? { ...taken, fault: new Fault('the invariant', 'it returned false') }
      : taken;
  }
}
