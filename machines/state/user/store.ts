/** The store as one call of a user's machine sees it: ordinary values, under a prefix of its own. */
import { stackOverflow } from '../host-limits.ts';
import { advanced, readStampedTime, type StampedTime } from '../time/stamp.ts';
import { NOT_YET } from './commands.ts';
import { USES_PER_DEPTH_CHECK } from './depth.ts';
import { cancelEffect, startEffect, tellEffect } from './effects.ts';
import { notify } from './notifications.ts';
import type { ValueCodec } from './plain.ts';
import { CountedRows, type RowReader, type Rows, type Usage } from './rows.ts';
import { removeTimer, setTimer } from './timers.ts';
import type { EffectOptions, Machine, Store, StoreRange } from './types.ts';

const MAX_KEY_LENGTH = 4096;

export const VALUES = 'mv';
/** As arguments they take 8 KiB of stack: more than any operation of the rows, once compiled. */
const ROOM_TO_RUN = Array.from({ length: 1024 }, () => 0);
/** V8 wants 40 KiB of stack to compile a function. Pushing these 128 KiB is too slow for every use. */
const ROOM_TO_COMPILE = Array.from({ length: 16 * 1024 }, () => 0);
const USES_PER_PUSH = 64;

export class StaleStoreError extends Error {
  override readonly name = 'StaleStoreError';

  constructor() {
    super('the store was used after the call that it was passed to had returned');
  }
}

/** What a call is given at feature level 2. */
export interface Capabilities {
  /** To tell at once of a timer or an effect that it has no function for. */
  readonly machine: Machine;
  /** For a query: the position of the next notification, and the steady time at its peer. */
  readonly position?: number;
  readonly latestMs?: number;
}

export interface CallScope {
  readonly rows: Rows | RowReader;
  readonly codec: ValueCodec;
  /** Kept up to date. Without it the store is read-only. */
  readonly usage?: Usage;
  readonly capabilities?: Capabilities;
  /** Whether the recursion has gone too deep to use the store. */
  readonly isTooDeep?: () => boolean;
  isOver: boolean;
  /** How often the store found the stack all but full, whatever the machine made of that. */
  overflows: number;
}

export class UserStore implements Store {
  readonly #scope: CallScope;
  #uses = 0;
  #counted: CountedRows | undefined;
  #stamped: StampedTime | undefined;

  constructor(scope: CallScope) {
    this.#scope = scope;
  }

  get<Stored>(key: string): Stored | undefined {
    const bytes = this.#rows().get(rowOf(key));
    return bytes && (this.#scope.codec.decode(bytes) as Stored);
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
    this.#replace(row, this.#scope.codec.encode(value, 'the value'));
  }

  delete(key: string): boolean {
    return this.#replace(rowOf(key), undefined);
  }

  now(): number {
    return this.#time().dateMs;
  }

  position(): number {
    return this.#capabilities().position ?? this.#scope.usage?.next ?? 0;
  }

  setTimer(id: string, delayMs: number, data?: unknown): void {
    const time = this.#time();
    if (!this.#capabilities().machine.onTimer)
      throw new TypeError('the module must export onTimer');
    if (typeof delayMs !== 'number' || Number.isNaN(delayMs)) {
      throw new TypeError('a delay must be a number of milliseconds');
    }
    const bytes = this.#scope.codec.encode(data, "the timer's data");
    setTimer(this.#writable(), time, checked(id, 'an id'), delayMs, bytes);
  }

  cancelTimer(id: string): boolean {
    this.#capabilities();
    return removeTimer(this.#writable(), checked(id, 'an id')) !== undefined;
  }

  startEffect(id: string, name: string, input?: unknown, { series }: EffectOptions = {}): void {
    const startedMs = this.now();
    if (!Object.hasOwn(this.#capabilities().machine.effects ?? {}, checked(name, 'a name'))) {
      throw new TypeError(`the module's effects have none named ${name}`);
    }
    if (series !== undefined) checked(series, 'a series');
    const label = { id: checked(id, 'an id'), name, series, startedMs };
    const bytes = this.#scope.codec.encode(input, "the effect's input");
    startEffect(this.#writable(), label, bytes);
  }

  cancelEffect(id: string): boolean {
    this.#capabilities();
    return cancelEffect(this.#writable(), checked(id, 'an id'));
  }

  tellEffect(id: string, message: unknown): boolean {
    this.#capabilities();
    const bytes = this.#scope.codec.encode(message, 'the message');
    return tellEffect(this.#writable(), checked(id, 'an id'), bytes);
  }

  notify(topic: string, value?: unknown): void {
    this.#capabilities();
    const bytes = this.#scope.codec.encode(value, 'the notification');
    notify(this.#writable(), checked(topic, 'a topic'), bytes);
  }

  #capabilities(): Capabilities {
    if (this.#scope.isOver) throw new StaleStoreError();
    if (!this.#scope.capabilities) throw new TypeError(NOT_YET);
    return this.#scope.capabilities;
  }

  #time(): StampedTime {
    const { latestMs } = this.#capabilities();
    this.#stamped ??= readStampedTime(this.#rows());
    if (!this.#stamped) throw new TypeError(NOT_YET);
    return latestMs ? advanced(this.#stamped, { earliestMs: 0, latestMs }) : this.#stamped;
  }

  #replace(row: string, value: Uint8Array | undefined): boolean {
    return this.#writable().replace(row, value) !== undefined;
  }

  #writable(): CountedRows {
    const rows = this.#rows() as Rows;
    const { usage, codec, capabilities } = this.#scope;
    if (!usage) throw new TypeError('the store is read-only here: change it in apply');
    this.#counted ??= new CountedRows(rows, usage, codec, !capabilities);
    return this.#counted;
  }

  #rows(): CallScope['rows'] {
    const scope = this.#scope;
    if (scope.isOver) throw new StaleStoreError();
    // A runaway recursion overflows the stack here, and not halfway through a change to the rows.
    scope.overflows++;
    const room = ++this.#uses % USES_PER_PUSH === 0 ? ROOM_TO_COMPILE : ROOM_TO_RUN;
    Reflect.apply(ignore, undefined, room);
    if (this.#uses % USES_PER_DEPTH_CHECK === 0 && scope.isTooDeep?.()) throw stackOverflow();
    scope.overflows--;
    return scope.rows;
  }
}

function ignore(): void {}

function rowOf(key: string): string {
  return VALUES + checked(key, 'a key');
}

function checked(key: string, what: string): string {
  if (typeof key === 'string' && key.length <= MAX_KEY_LENGTH && key.isWellFormed()) return key;
  throw new TypeError(
    `${what} must be a string of at most ${MAX_KEY_LENGTH} characters, with no lone surrogate`,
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
