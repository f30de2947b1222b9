import { InvariantError, isOutOfMemory } from '../../machines/invariant.ts';
import type { AtomicStore, StateMachine } from '../../machines/state/state-machine.ts';
import { DamageError, StorageError } from '../storage/errors.ts';
import { rejected } from './failures.ts';
import type { Outcome } from './service.ts';

/** Runs a state machine on the store, and turns what it throws into that one request's outcome. */
export class Applier {
  readonly #machine: StateMachine;
  readonly #store: AtomicStore;

  constructor(machine: StateMachine, store: AtomicStore) {
    this.#machine = machine;
    this.#store = store;
  }

  apply(command: unknown): Outcome {
    return attempt(() => this.#store.atomically(() => this.#machine.apply(command, this.#store)));
  }

  query(request: unknown): Outcome {
    return attempt(() => this.#store.atomically(() => this.#machine.query(request, this.#store)));
  }
}

function attempt(work: () => unknown): Outcome {
  try {
    return { ok: true, result: work() };
  } catch (error) {
    // These strike one peer only. Skipping the command here would part it from the others.
    if (error instanceof StorageError || error instanceof DamageError) throw error;
    if (error instanceof InvariantError || isOutOfMemory(error)) throw error;
    return rejected(error);
  }
}
