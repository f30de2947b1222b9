/** The recent past: steps in order of time, each with the world that it left behind. */
import { phaseOf } from './states.ts';
import { isRareEvent } from './topics.ts';
import type { Step } from './wire.ts';
import { after, type World } from './world.ts';

export interface Entry {
  readonly step: Step;
  world: World;
  /** Whether it is part of an election, a fault or a change of phase. These are kept longest. */
  isRare: boolean;
  /** The state that the peer's prepare loop moved to, if it moved. */
  became: string | undefined;
}

export const MAX_RECENT_ENTRIES = 6000;
const MAX_RARE_ENTRIES = 6000;
/** A step that is later than this many others is taken to have happened after the rest. */
const MAX_OVERTAKEN = 1000;

export class Timeline {
  entries: Entry[] = [];
  readonly #first: World;

  constructor(first: World) {
    this.#first = first;
  }

  get world(): World {
    return this.entries.at(-1)?.world ?? this.#first;
  }

  /** Threads report apart, so a step may belong before some that are here already. */
  add(steps: readonly Step[]): void {
    const { entries } = this;
    let changed = entries.length;
    for (const step of steps) {
      const floor = Math.max(0, entries.length - MAX_OVERTAKEN);
      let place = entries.length;
      while (place > floor && (entries[place - 1] as Entry).step.timeMs > step.timeMs) place--;
      entries.splice(place, 0, { step, world: this.#first, isRare: false, became: undefined });
      changed = Math.min(changed, place);
    }
    let world = entries[changed - 1]?.world ?? this.#first;
    for (const entry of entries.slice(changed)) {
      const { seat = -1, moves = [] } = entry.step;
      const roles = world.peers[seat]?.roles ?? {};
      const shifts = moves.filter(({ role, state }) => {
        const before = roles[role]?.state;
        return before !== undefined && phaseOf(before) !== phaseOf(state);
      });
      const election = shifts.find(({ role }) => role === 'prepareLoop');
      entry.isRare = shifts.length > 0 || isRareEvent(entry.step);
      entry.became = election && phaseOf(election.state).split(' ').at(-1);
      world = after(world, entry.step);
      entry.world = world;
    }
  }

  /** Forgets old routine steps, so that no amount of traffic pushes an election out. */
  prune(): void {
    const old = this.entries.slice(0, -MAX_RECENT_ENTRIES);
    const kept = old.filter(({ isRare }) => isRare).slice(-MAX_RARE_ENTRIES);
    if (kept.length < old.length) this.entries = [...kept, ...this.entries.slice(old.length)];
  }
}
