/** Which values a user's machine may take, keep and return: those that every peer reads back alike. */

export const MAX_VALUE_BYTES = 1024 * 1024;
const MAX_VALUE_DEPTH = 32;
/** The encoder counts an object's properties in 16 bits. */
const MAX_PROPERTIES = 65_535;

/** `what` names the value in errors. */
export interface ValueCodec {
  encode(value: unknown, what: string): Uint8Array;
  decode(bytes: Uint8Array): unknown;
}

export function tooLarge(what: string): RangeError {
  return new RangeError(`${what} takes over ${MAX_VALUE_BYTES} bytes: split it up`);
}

/** Copies as it checks, so that no getter or proxy can show the encoder anything else. */
export function plainCopy(root: unknown, what: string): unknown {
  return new Copier(what).copy(root);
}

class Copier {
  readonly #what: string;
  readonly #path: (string | number)[] = [];
  /** No more than the encoded size. It ends the walk early, however often objects are shared. */
  #leastBytes = 0;

  constructor(what: string) {
    this.#what = what;
  }

  #refuse(problem: string): never {
    const place =
      this.#path.length > 0 ? ` at ${this.#path.slice(0, 8).join('.').slice(0, 200)}` : '';
    throw new TypeError(`${this.#what}${place} ${problem}`);
  }

  #charge(bytes: number): void {
    this.#leastBytes += bytes;
    if (this.#leastBytes > MAX_VALUE_BYTES) throw tooLarge(this.#what);
  }

  #text(value: string): string {
    this.#charge(value.length);
    // One of the decoder's two ways to read text drops it, and peers may differ in which they have.
    if (value.charCodeAt(0) === 0xfeff) this.#refuse('starts with a byte order mark');
    return value.isWellFormed()
      ? value
      : this.#refuse('has a lone surrogate, which UTF-8 cannot hold');
  }

  #child(key: string | number, value: unknown): unknown {
    if (this.#path.push(key) > MAX_VALUE_DEPTH) {
      this.#refuse(`has a cycle, or nests over ${MAX_VALUE_DEPTH} deep`);
    }
    const copied = this.copy(value);
    this.#path.pop();
    return copied;
  }

  #list(value: readonly unknown[]): unknown[] {
    const copied: unknown[] = [];
    for (const each of value) copied.push(this.#child(copied.length, each));
    return copied;
  }

  #record(value: object): object {
    const prototype = Object.getPrototypeOf(value);
    // Not only a comparison with Object.prototype, since some test runners have a realm of their own.
    if (prototype !== Object.prototype && prototype && Object.getPrototypeOf(prototype) !== null) {
      this.#refuse(`is an instance of ${prototype.constructor?.name || 'a class'}: use plain data`);
    }
    const keys = Object.keys(value);
    if (keys.length > MAX_PROPERTIES) this.#refuse(`has over ${MAX_PROPERTIES} properties`);
    if (Object.hasOwn(value, '__proto__')) this.#refuse('has the property __proto__');
    const copied: Record<string, unknown> = {};
    for (const key of keys)
      copied[this.#text(key)] = this.#child(key, (value as typeof copied)[key]);
    return copied;
  }

  copy(value: unknown): unknown {
    this.#charge(1);
    switch (typeof value) {
      case 'undefined':
      case 'boolean':
        return value;
      case 'string':
        return this.#text(value);
      case 'number':
        // Its bits differ between processors, and so would the peers' hashes.
        return Number.isNaN(value) ? this.#refuse('is NaN') : value;
      case 'bigint':
        return BigInt.asIntN(64, value) === value ? value : this.#refuse('takes over 64 bits');
      case 'object':
        if (value === null) return null;
        if (Array.isArray(value)) return this.#list(value);
        if (!isBytes(value)) return this.#record(value);
        this.#charge(value.length);
        return new Uint8Array(value);
      default:
        return this.#refuse(`is a ${typeof value}: use plain data`);
    }
  }
}

export function isBytes(value: object): value is Uint8Array {
  return ArrayBuffer.isView(value) && (value as Uint8Array)[Symbol.toStringTag] === 'Uint8Array';
}
