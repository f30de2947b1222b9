/** A set of keys in order, as a list of short sorted lists. */
import { bisect } from '../../../machines/state/bisect.ts';

const MAX_LEAF_KEYS = 512;

interface Place {
  readonly leaf: number;
  readonly offset: number;
}

export class KeyIndex {
  /** Only a sole leaf may be empty. */
  readonly #leaves: string[][] = [[]];
  readonly #maxLeafKeys: number;
  #version = 0;
  /** Where the last key was added, and where the last was removed. Ranges change in order. */
  #added: Place = { leaf: 0, offset: 0 };
  #removed: Place = { leaf: 0, offset: 0 };

  constructor(maxLeafKeys = MAX_LEAF_KEYS) {
    this.#maxLeafKeys = maxLeafKeys;
  }

  /** The key must be absent. */
  add(key: string): void {
    this.#added = this.#afterLastAdded(key) ?? this.#find(key);
    const { leaf, offset } = this.#added;
    const keys = this.#keysOf(leaf);
    if (offset === keys.length) keys.push(key);
    else keys.splice(offset, 0, key);
    this.#splitIfFull(leaf);
    this.#version++;
  }

  /** The key must be present. */
  remove(key: string): void {
    if (this.#leaves[this.#removed.leaf]?.[this.#removed.offset] !== key) {
      this.#removed = this.#find(key);
    }
    const { leaf, offset } = this.#removed;
    const keys = this.#keysOf(leaf);
    if (offset === 0) keys.shift();
    else keys.splice(offset, 1);
    if (keys.length <= this.#maxLeafKeys / 8 && this.#leaves.length > 1) {
      const left = Math.max(leaf - 1, 0);
      this.#leaves.splice(left, 2, this.#keysOf(left).concat(this.#keysOf(left + 1)));
      this.#splitIfFull(left);
    }
    this.#version++;
  }

  /** Adds up the lengths of leaves: a few thousand additions for a million keys. */
  count(from: string, to?: string): number {
    if (to !== undefined && to <= from) return 0;
    const start = this.#find(from);
    const end = this.#find(to);
    let count = end.offset - start.offset;
    for (let leaf = start.leaf; leaf < end.leaf; leaf++) count += this.#keysOf(leaf).length;
    return count;
  }

  *range(from: string, to: string | undefined, descending: boolean): Generator<string> {
    if (to !== undefined && to <= from) return;
    const version = this.#version;
    const start = this.#find(from);
    const end = this.#find(to);
    for (let step = 0; step <= end.leaf - start.leaf; step++) {
      const leaf = descending ? end.leaf - step : start.leaf + step;
      const keys = this.#keysOf(leaf);
      const low = leaf === start.leaf ? start.offset : 0;
      const high = leaf === end.leaf ? end.offset : keys.length;
      for (let i = low; i < high; i++) {
        yield keys[descending ? high - 1 - (i - low) : i] as string;
        // What came next would depend on the leaves, which differ from peer to peer.
        if (version !== this.#version) {
          throw new Error(
            'A key was added or deleted while keys were being read. List them first.',
          );
        }
      }
    }
  }

  #afterLastAdded(key: string): Place | undefined {
    const { leaf, offset } = this.#added;
    const keys = this.#leaves[leaf];
    const before = keys?.[offset];
    if (before === undefined || key < before) return undefined;
    const after = keys?.[offset + 1] ?? this.#leaves[leaf + 1]?.[0];
    return after === undefined || key < after ? { leaf, offset: offset + 1 } : undefined;
  }

  /** Where `key` is or would be. With no key, the end. */
  #find(key: string | undefined): Place {
    const last = this.#leaves.length - 1;
    if (key === undefined) return { leaf: last, offset: this.#keysOf(last).length };
    const leaf = bisect(last, (i) => (this.#keysOf(i + 1)[0] as string) <= key);
    const keys = this.#keysOf(leaf);
    return { leaf, offset: bisect(keys.length, (i) => (keys[i] as string) < key) };
  }

  #splitIfFull(leaf: number): void {
    const keys = this.#keysOf(leaf);
    if (keys.length <= this.#maxLeafKeys) return;
    const half = keys.length >>> 1;
    this.#leaves.splice(leaf, 1, keys.slice(0, half), keys.slice(half));
  }

  #keysOf(leaf: number): string[] {
    return this.#leaves[leaf] as string[];
  }
}
