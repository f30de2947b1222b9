/** Seeded choices. Only exact arithmetic is used, so every machine draws the same ones. */
import type { Random } from '../../../actors/host/ports.ts';

export class Dice {
  #a: number;
  #b: number;
  #c = 0x9e3779b9;
  #counter = 1;

  constructor(seed: number) {
    this.#a = seed | 0;
    this.#b = (seed / 2 ** 32) | 0;
    // Neighbouring seeds start alike, and need some rounds to part.
    for (let round = 0; round < 16; round++) this.random();
  }

  /** The small fast counting generator, sfc32. */
  readonly random: Random = () => {
    const result = (this.#a + this.#b + this.#counter++) | 0;
    this.#a = this.#b ^ (this.#b >>> 9);
    this.#b = (this.#c + (this.#c << 3)) | 0;
    this.#c = (((this.#c << 21) | (this.#c >>> 11)) + result) | 0;
    return (result >>> 0) / 2 ** 32;
  };

  /** Dice of its own for one part, so that its draws do not shift those of the others. */
  fork(): Dice {
    return new Dice(this.random() * 2 ** 32 + this.integer(0, 2 ** 20) * 2 ** 32);
  }

  chance(probability: number): boolean {
    return probability > 0 && this.random() < probability;
  }

  between(least: number, most: number): number {
    return least + this.random() * (most - least);
  }

  /** Both ends are included. */
  integer(least: number, most: number): number {
    return Math.floor(this.between(least, most + 1));
  }

  /** From 0 to `most`, but mostly small, as delays are. */
  skewed(most: number): number {
    return most * this.random() * this.random() * this.random();
  }

  /** The list must not be empty. */
  pick<Item>(items: readonly Item[]): Item {
    return items[this.integer(0, items.length - 1)] as Item;
  }

  shuffled<Item>(items: readonly Item[]): Item[] {
    const result: Item[] = [];
    for (const item of items) result.splice(this.integer(0, result.length), 0, item);
    return result;
  }
}
