/** The store as one call of a user's machine sees it: ordinary values, under a prefix of its own. */
import { stackOverflow } from '../host-limits.ts';
import type { Store as Replicated, StoreReader } from '../state-machine.ts';
import { USES_PER_DEPTH_CHECK } from './depth.ts';
import type { ValueCodec } from './plain.ts';
import type { Store, StoreRange } from './types.ts';

const MAX_KEY_LENGTH = 4096;
/** With the key-value machine's most, it still leaves the store room for sessions. */
const MAX_USER_KEYS = 1_000_000;
const MAX_USER_BYTES = 2 * 2 ** 30;

const VALUES = 'mv';
/** As arguments they take 8 KiB of stack: more than any operation of the rows, once compiled. */
const ROOM_TO_RUN = Array.from({ length: 1024 }, () => 0);
/** V8 wants 40 KiB of stack to compile a function. Pushing these 128 KiB is too slow for every use. */
const ROOM_TO_COMPILE = Array.from({ length: 16 * 1024 }, () => 0);
const USES_PER_PUSH = 64;

export interface Usage {
  keys: number;
  bytes: number;
}

export class StaleStoreError extends Error {
  override readonly name = 'StaleStoreError';

  constructor() {
    super('the store was used after the call that it was passed to had returned');
  }
}

/** What a machine needs of the replica's store. */
export type Rows = Pick<Replicated, 'get' | 'keys' | 'count' | 'put' | 'delete'>;

export interface Loan {
  readonly rows: Rows | StoreReader;
  readonly codec: ValueCodec;
  /** Kept up to date. Without it the store is read-only. */
  readonly usage?: Usage;
  /** Whether the recursion has gone too deep to use the store. */
  readonly isTooDeep?: () => boolean;
  isOver: boolean;
  /** How often the store found the stack all but full, whatever the machine made of that. */
  overflows: number;
}

export class UserStore implements Store {
  readonly #loan: Loan;
  #uses = 0;

  constructor(loan: Loan) {
    this.#loan = loan;
  }

  get<Stored>(key: string): Stored | undefined {
    const bytes = this.#rows().get(rowOf(key));
    return bytes && (this.#loan.codec.decode(bytes) as Stored);
  }

  has(key: string): boolean {
    return this.#rows().get(rowOf(key)) !== undefined;
  }

  /** Each step searches anew, because the rows' own iterators do not outlast a change. */
  *keys(range: StoreRange = {}): IterableIterator<string> {
    let [from, to] = spanOf(range);
    const order = range.descending ? 'descending' : 'ascending';
    while (from < to) {
      const [row] = this.#rows().keys(from, to, order);
      if (row === undefined) return;
      if (order === 'descending') to = row;
      else from = `${row}\0`;
      yield row.slice(VALUES.length);
    }
  }

  *entries<Stored>(range?: StoreRange): IterableIterator<[string, Stored]> {
    for (const key of this.keys(range)) yield [key, this.get(key) as Stored];
  }

  count(range: StoreRange = {}): number {
    const [from, to] = spanOf(range);
    return from < to ? this.#rows().count(from, to) : 0;
  }

  put(key: string, value: unknown): void {
    const row = rowOf(key);
    this.#replace(row, this.#loan.codec.encode(value, 'the value'));
  }

  delete(key: string): boolean {
    return this.#replace(rowOf(key), undefined);
  }

  #replace(row: string, value: Uint8Array | undefined): boolean {
    const rows = this.#rows() as Rows;
    const { usage } = this.#loan;
    if (!usage) throw new TypeError('the store is read-only here: change it in apply');
    const old = rows.get(row);
    const sizeOf = (bytes?: Uint8Array): number => (bytes ? row.length + bytes.length : 0);
    const keys = usage.keys + Number(!!value) - Number(!!old);
    const bytes = usage.bytes + sizeOf(value) - sizeOf(old);
    if (keys > MAX_USER_KEYS || bytes > MAX_USER_BYTES) {
      throw new RangeError(
        `the store may hold ${MAX_USER_KEYS} keys and ${MAX_USER_BYTES} bytes: delete some`,
      );
    }
    if (value) rows.put(row, value);
    else rows.delete(row);
    usage.keys = keys;
    usage.bytes = bytes;
    return old !== undefined;
  }

  #rows(): Loan['rows'] {
    const loan = this.#loan;
    if (loan.isOver) throw new StaleStoreError();
    // A runaway recursion overflows the stack here, and not halfway through a change to the rows.
    loan.overflows++;
    const room = ++this.#uses % USES_PER_PUSH === 0 ? ROOM_TO_COMPILE : ROOM_TO_RUN;
    Reflect.apply(ignore, undefined, room);
    if (this.#uses % USES_PER_DEPTH_CHECK === 0 && loan.isTooDeep?.()) throw stackOverflow();
    loan.overflows--;
    return loan.rows;
  }
}

function ignore(): void {}

function rowOf(key: string): string {
  if (typeof key === 'string' && key.length <= MAX_KEY_LENGTH && key.isWellFormed()) {
    return VALUES + key;
  }
  throw new TypeError(
    `a key must be a string of at most ${MAX_KEY_LENGTH} characters, with no lone surrogate`,
  );
}

function spanOf(range: StoreRange): [from: string, to: string] {
  if (typeof range !== 'object') throw new TypeError('a range is { prefix } or { from, to }');
  const { prefix = '', from = '', to } = range;
  const beyond = beyondPrefix(rowOf(prefix));
  const [, start] = [rowOf(prefix), rowOf(from)].sort();
  const [end] = [beyond, to === undefined ? beyond : rowOf(to)].sort();
  return [start as string, end as string];
}

function beyondPrefix(prefix: string): string {
  let last = prefix.length - 1;
  while (prefix[last] === '\uffff') last--;
  return prefix.slice(0, last) + String.fromCharCode(prefix.charCodeAt(last) + 1);
}
