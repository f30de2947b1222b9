/** One response of a stream, with a list that is sent a page at a time and never held whole. */
import { invariant } from '../../../../machines/invariant.ts';
import type { Field, Layout } from '../schema.ts';
import type { Format, Surround } from './exchange.ts';

export class LongResponse<Item> {
  readonly #format: Format;
  readonly #layout: Layout;
  readonly #message: object;
  readonly #field: Field;
  readonly #write: (pieces: Buffer[]) => void;
  #listBytes = 0;
  #surround: Surround | undefined;

  constructor(
    format: Format,
    layout: Layout,
    message: object,
    name: PropertyKey,
    write: (pieces: Buffer[]) => void,
  ) {
    const field = layout.find((each) => each.name === name);
    invariant(field !== undefined, 'a page belongs to a field');
    this.#format = format;
    this.#layout = layout;
    this.#message = message;
    this.#field = field;
    this.#write = write;
  }

  /** If so, every page must go through `measure` before the first is sent. */
  get needsMeasuring(): boolean {
    return this.#format.isLengthPrefixed;
  }

  /** Returns the length of the list so far. */
  measure(items: readonly Item[]): number {
    this.#listBytes += this.#format.encodePage(this.#field, items).length;
    return this.#listBytes;
  }

  send(items: readonly Item[]): void {
    if (items.length === 0) return;
    const before = this.#surround?.separator;
    const format = this.#format;
    this.#surround ??= format.surround(this.#layout, this.#message, this.#field, this.#listBytes);
    this.#write([before ?? this.#surround.opening, format.encodePage(this.#field, items)]);
  }

  /** With no items, there is no response at all. */
  end(): void {
    if (this.#surround?.closing.length) this.#write([this.#surround.closing]);
  }
}
