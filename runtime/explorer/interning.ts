/** Equal values become one object, so that what follows from a value is worked out once. */

export class Interner<Item> {
  readonly items: Item[] = [];
  readonly #byKey = new Map<string, Item>();

  intern(key: string, make: (id: number) => Item): Item {
    let item = this.#byKey.get(key);
    if (item === undefined) {
      item = make(this.items.length);
      this.items.push(item);
      this.#byKey.set(key, item);
    }
    return item;
  }
}

/** Plain JSON would turn every Map, and so every log, into `{}`. */
export function serialize(value: unknown): string {
  return JSON.stringify(value, (_, inner) =>
    inner instanceof Map || inner instanceof Set ? [...inner] : inner,
  );
}

const numbers = new Interner<number>();
const numbered = new WeakMap<object, number>();

/** The same number for immutable values that are equal. */
export function numberOf(value: object | undefined): number {
  if (value === undefined) return -1;
  let number = numbered.get(value);
  if (number === undefined) {
    number = numbers.intern(serialize(value), (id) => id);
    numbered.set(value, number);
  }
  return number;
}
