/** As much of a store as a user's layer needs, in a plain map that can go back to an earlier state. */
import { LATEST_FEATURE_LEVEL } from '../../machines/feature-level.ts';
import { bisect } from '../../machines/state/bisect.ts';
import type { AtomicStore } from '../../machines/state/state-machine.ts';

export class MapStore implements Omit<AtomicStore, 'journal' | 'bytes'> {
  readonly featureLevel = LATEST_FEATURE_LEVEL;
  readonly #rows = new Map<string, Uint8Array>();
  readonly #sorted: string[] = [];
  /** For each change, what it replaced. */
  readonly #undo: [key: string, value: Uint8Array | undefined][] = [];

  /** For `rollBack`. */
  get changes(): number {
    return this.#undo.length;
  }

  get(key: string): Uint8Array | undefined {
    return this.#rows.get(key);
  }

  put(key: string, value: Uint8Array): void {
    this.#undo.push([key, this.#set(key, new Uint8Array(value))]);
  }

  putAs(key: string, value: Uint8Array): void {
    this.put(key, value);
  }

  delete(key: string): void {
    this.#undo.push([key, this.#set(key, undefined)]);
  }

  *keys(from: string, to?: string, order = 'ascending'): Iterable<string> {
    const [first, end] = [this.#placeOf(from), this.#placeOf(to)];
    for (let place = first; place < end; place++) {
      yield this.#sorted[order === 'ascending' ? place : first + end - 1 - place] as string;
    }
  }

  count(from: string, to?: string): number {
    return Math.max(0, this.#placeOf(to) - this.#placeOf(from));
  }

  atomically<Result>(work: () => Result): Result {
    const { changes } = this;
    try {
      return work();
    } catch (error) {
      this.rollBack(changes);
      throw error;
    }
  }

  rollBack(changes: number): void {
    for (const [key, value] of this.#undo.splice(changes).reverse()) this.#set(key, value);
  }

  #set(key: string, value: Uint8Array | undefined): Uint8Array | undefined {
    const old = this.#rows.get(key);
    if (value && !old) this.#sorted.splice(this.#placeOf(key), 0, key);
    if (old && !value) this.#sorted.splice(this.#placeOf(key), 1);
    if (value) this.#rows.set(key, value);
    else this.#rows.delete(key);
    return old;
  }

  /** That of the first key which is not below this one. */
  #placeOf(key: string | undefined): number {
    const sorted = this.#sorted;
    if (key === undefined) return sorted.length;
    return bisect(sorted.length, (place) => (sorted[place] as string) < key);
  }
}
