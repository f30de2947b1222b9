/** One response, with a list that is sent a page at a time and never held whole. */
import { invariant } from '../../../../machines/invariant.ts';
import type { Field, Layout } from '../schema.ts';
import type { Format, Surround } from './exchange.ts';

/** Clients take gRPC's length for a signed number. */
export const MAX_LIST_BYTES = 2 ** 31 - 1024;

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

  encode(items: readonly Item[]): Buffer {
    return this.#format.encodePage(this.#field, items);
  }

  /** Returns the length of the list so far. */
  measure(page: readonly Item[] | Buffer): number {
    this.#listBytes += this.#encoded(page).length;
    return this.#listBytes;
  }

  send(page: readonly Item[] | Buffer): void {
    if (page.length === 0) return;
    const before = this.#surround?.separator;
    const format = this.#format;
    this.#surround ??= format.surround(this.#layout, this.#message, this.#field, this.#listBytes);
    this.#write([before ?? this.#surround.opening, this.#encoded(page)]);
  }

  #encoded(page: readonly Item[] | Buffer): Buffer {
    return Buffer.isBuffer(page) ? page : this.encode(page);
  }

  /** With no items, there is no response at all. */
  end(): void {
    if (this.#surround?.closing.length) this.#write([this.#surround.closing]);
  }
}
