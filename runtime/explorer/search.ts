/**
 * Breadth-first search of any finite space of states, within limits. It knows nothing of what the
 * states are: a space numbers their parts, and gives each state as a row of those numbers.
 */
import { setImmediate } from 'node:timers/promises';
import { Graph } from './graph.ts';
import { defaultMemoryBytes, isShortOfMemory } from './memory.ts';
import { type Row, StateTable } from './state-table.ts';

export interface Space<Move, Fault extends Error> {
  /** Every row has the length of this one. */
  readonly first: Row;
  /**
   * Gives each move from a state, with the state that it leads to or the fault that it shows. It
   * must give the same moves every time, and may reuse `next` once `visit` has returned.
   */
  expand(row: Row, visit: (move: Move, next: Row | Fault) => void): void;
}

export interface Progress {
  /** The distinct states found. */
  readonly states: number;
  /** Those whose moves have not been tried yet. */
  readonly waiting: number;
  /** The steps to the furthest of them. */
  readonly depth: number;
}

export interface Limits {
  /** By default, 20 million. */
  readonly maxStates?: number;
  /** No longer run is tried. By default, there is no limit. */
  readonly maxDepth?: number;
  /** Of the whole process. By default, half of the machine's. */
  readonly maxMemoryBytes?: number;
  /** Makes the search reject with the signal's reason. */
  readonly signal?: AbortSignal;
  /** Called about twenty times a second. */
  readonly onProgress?: (progress: Progress) => void;
}

export interface SearchOptions<Move> extends Limits {
  /** Keeps every edge for `Search.graph`, at 4 bytes each. */
  readonly keepsEdges?: boolean;
  /** Hears each move that shows no fault. */
  readonly onMove?: (move: Move, next: Row, isNew: boolean) => void;
  /** Asked after each state, with the number expanded so far. */
  readonly shouldAbandon?: (expanded: number) => boolean;
}

export type Limit = 'maxStates' | 'maxDepth' | 'memory';
export type Ending = 'finished' | 'fault' | 'abandoned' | Limit;

export const MAX_STATES = 20_000_000;
/** Between two turns of the event loop. */
const SLICE_MS = 50;
const STATES_PER_LOOK_AT_CLOCK = 16;

export class Search<Move, Fault extends Error> {
  /** States are numbered in the order found, so a lower number is never further from the first. */
  readonly table: StateTable;
  readonly graph: Graph | undefined;
  /** No fewer moves lead to any fault. */
  counterexample: { readonly fault: Fault; readonly moves: readonly Move[] } | undefined;
  readonly #space: Space<Move, Fault>;
  readonly #options: SearchOptions<Move>;
  readonly #maxMemoryBytes: number;
  #expanded = 0;

  constructor(space: Space<Move, Fault>, options: SearchOptions<Move> = {}) {
    this.#space = space;
    this.#options = options;
    this.#maxMemoryBytes = options.maxMemoryBytes ?? defaultMemoryBytes();
    this.table = new StateTable(space.first.length);
    this.table.add(space.first, -1);
    this.graph = options.keepsEdges ? new Graph() : undefined;
  }

  get progress(): Progress {
    const { table } = this;
    let depth = 0;
    for (let state = table.size - 1; state > 0; state = table.parentOf(state)) depth++;
    return { states: table.size, waiting: table.size - this.#expanded, depth };
  }

  async run(): Promise<Ending> {
    const { table, graph } = this;
    const { maxStates = MAX_STATES, maxDepth = Infinity, onMove, shouldAbandon } = this.#options;
    let failure: { move: Move; fault: Fault } | undefined;
    let [depth, firstDeeper] = [0, 1];
    let isCut = false;
    const visit = (move: Move, next: Row | Fault): void => {
      // At the last depth, moves only show whether anything lies beyond it.
      if (depth === maxDepth && (next instanceof Error || !table.has(next))) isCut = true;
      else if (next instanceof Error) failure ??= { move, fault: next };
      else {
        const known = table.size;
        const state = table.add(next, this.#expanded);
        graph?.addEdge(state);
        onMove?.(move, next, state === known);
      }
    };
    this.#options.signal?.throwIfAborted();
    let pauseMs = performance.now() + SLICE_MS;
    while (this.#expanded < table.size) {
      if (table.size > maxStates) return 'maxStates';
      if (this.#expanded === firstDeeper) [depth, firstDeeper] = [depth + 1, table.size];
      this.#space.expand(table.rowOf(this.#expanded), visit);
      if (failure) {
        const moves = [...this.pathTo(this.#expanded), failure.move];
        this.counterexample = { fault: failure.fault, moves };
        return 'fault';
      }
      if (isCut) return 'maxDepth';
      graph?.endState();
      this.#expanded++;
      if (shouldAbandon?.(this.#expanded)) return 'abandoned';
      if (this.#expanded % STATES_PER_LOOK_AT_CLOCK !== 0 || performance.now() < pauseMs) continue;
      if (!(await this.#pause())) return 'memory';
      pauseMs = performance.now() + SLICE_MS;
    }
    return 'finished';
  }

  /** A shortest way from the first state. Moves are not stored, so it finds them again. */
  pathTo(last: number): Move[] {
    const { table } = this;
    const path: Move[] = [];
    for (let state = last; state > 0; state = table.parentOf(state)) {
      const row = table.rowOf(state);
      const moves: Move[] = [];
      this.#space.expand(table.rowOf(table.parentOf(state)), (move, next) => {
        if (!(next instanceof Error) && next.every((id, at) => id === row[at])) moves.push(move);
      });
      if (moves.length === 0) throw new Error('a state gave different moves on two visits');
      path.push(moves[0] as Move);
    }
    return path.reverse();
  }

  /** Whether there is memory to go on. */
  async #pause(): Promise<boolean> {
    const { onProgress, signal } = this.#options;
    onProgress?.(this.progress);
    await setImmediate();
    signal?.throwIfAborted();
    return !isShortOfMemory(this.#maxMemoryBytes, this.table.bytes + (this.graph?.bytes ?? 0));
  }
}

export function describeProgress({ states, depth }: Omit<Progress, 'waiting'>): string {
  return `${states.toLocaleString('en')} ${states === 1 ? 'state' : 'states'}, depth ${depth}`;
}

const LIMITS: Record<Limit, string> = {
  maxStates: 'the limit on states',
  maxDepth: 'the limit on depth',
  memory: 'a lack of memory',
};

/** Says what stopped a search, and how much it has shown all the same. */
export function describeLimit(limit: Limit, progress: Progress): string {
  const checked = limit === 'maxDepth' ? progress.depth : Math.max(0, progress.depth - 1);
  return (
    `NOT FINISHED: ${LIMITS[limit]} stopped the search at ${describeProgress(progress)}. ` +
    `Nothing breaks within ${checked} steps of its start, and longer runs are unchecked.`
  );
}
