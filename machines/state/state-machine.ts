/** The contract between the executor and whatever it replicates. */

/**
 * A queue of entries for bounded history, far cheaper than a key for each. Its user must
 * truncate it. Positions start at 0 and are never reused.
 */
export interface JournalReader {
  /** The position of the oldest entry kept. It equals `next` when there is none. */
  readonly first: number;
  /** The position that the next entry will get. */
  readonly next: number;
  /** The total length of the entries kept. */
  readonly bytes: number;
  /** Throws a RangeError outside [first, next). */
  at(position: number): Uint8Array;
  /** The end of the fewest oldest entries that take at least `bytes`, or else `next`. */
  positionAfter(bytes: number): number;
}

export interface Journal extends JournalReader {
  /** Copies `entry` to the end, and returns its position. */
  append(entry: Uint8Array): number;
  /** Drops whatever entries there are below the position `before`. */
  truncate(before: number): void;
}

/** Keys are ordered by UTF-16 code unit. Callers never modify a value they were given. */
export interface StoreReader {
  /** A view of a larger buffer, which never changes. A new value is never the same array. */
  get(key: string): Uint8Array | undefined;
  /** The keys in [from, to), lazily. The store must not change while they are being read. */
  keys(from: string, to?: string, order?: 'ascending' | 'descending'): Iterable<string>;
  count(from: string, to?: string): number;
  /** The total length of all keys and values, without the journal. It may differ between peers. */
  readonly bytes: number;
  readonly journal: JournalReader;
  /** As the log has it at this slot. Below a level, results and writes are as they were before it. */
  readonly featureLevel: number;
}

export interface Store extends StoreReader {
  /** Copies `value`. */
  put(key: string, value: Uint8Array): void;
  delete(key: string): void;
  readonly journal: Journal;
  /** The watchers' last look at the revisions below `oldest`, which the command is to forget. */
  readonly onCompaction?: ((oldest: number, latest: number) => void) | undefined;
}

/** What the executor passes to the machine at the top, which may run several commands as one. */
export interface AtomicStore extends Store {
  /** Undoes the changes of `work` if it throws. Calls may nest. */
  atomically<Result>(work: () => Result): Result;
  /** `put` for a value that may differ between sound peers. They compare `essence` in its place. */
  putAs(key: string, value: Uint8Array, essence: Uint8Array): void;
}

/** Both functions depend on their arguments alone, and keep all their state in the store. */
export interface StateMachine<
  Command = unknown,
  Result = unknown,
  Query = unknown,
  Answer = unknown,
> {
  /** Runs on every peer, in log order. If it throws, its changes are undone. */
  apply(command: Command, store: Store): Result;
  /** Runs on one peer, and changes nothing. */
  query(request: Query, store: StoreReader): Answer;
}
