import { InvariantError } from '../../machines/invariant.ts';
import { isHostLimit } from '../../machines/state/host-limits.ts';
import { readHead } from '../../machines/state/kv/head.ts';
import type { AtomicStore, StateMachine } from '../../machines/state/state-machine.ts';
import { DamageError, StorageError } from '../storage/errors.ts';
import { rejected } from './failures.ts';
import type { Outcome } from './service.ts';

/** Runs a state machine on the store, and turns what it throws into that one request's outcome. */
export class Applier {
  readonly #machine: StateMachine;
  readonly #store: AtomicStore;
  readonly #afterRefusal: (() => void) | undefined;

  constructor(machine: StateMachine, store: AtomicStore, afterRefusal?: () => void) {
    this.#machine = machine;
    this.#store = store;
    this.#afterRefusal = afterRefusal;
  }

  get maxRequestBytes(): number {
    return readHead(this.#store).maxRequestBytes;
  }

  apply(command: unknown): Outcome {
    try {
      const result = this.#store.atomically(() => this.#machine.apply(command, this.#store));
      return { ok: true, result };
    } catch (error) {
      if (isHostLimit(error)) throw error;
      const refusal = refusalFor(error);
      this.#afterRefusal?.();
      return refusal;
    }
  }

  query(request: unknown): Outcome {
    try {
      const result = this.#store.atomically(() => this.#machine.query(request, this.#store));
      return { ok: true, result };
    } catch (error) {
      return refusalFor(error);
    }
  }
}

function refusalFor(error: unknown): Outcome {
  // These strike one peer only. Skipping the command here would part it from the others.
  if (error instanceof StorageError || error instanceof DamageError) throw error;
  if (error instanceof InvariantError) throw error;
  return rejected(error);
}
