/** The contract between the executor and whatever it replicates. */

/** Keys are ordered by UTF-16 code unit. Callers never modify a value they were given. */
export interface StoreReader {
  get(key: string): Uint8Array | undefined;
  /** The keys in [from, to), lazily. The store must not change while they are being read. */
  keys(from: string, to?: string, order?: 'ascending' | 'descending'): Iterable<string>;
  count(from: string, to?: string): number;
}

export interface Store extends StoreReader {
  /** The store keeps `value` itself, so the caller must not modify it afterwards. */
  put(key: string, value: Uint8Array): void;
  delete(key: string): void;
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
