/** What a user's state machine is given, and what it must be. docs/library.md is the manual. */

/** With nothing given, every key. Keys are ordered by UTF-16 code unit, as `<` orders strings. */
export interface StoreRange {
  readonly prefix?: string;
  readonly from?: string;
  /** The first key that is left out. */
  readonly to?: string;
  readonly descending?: boolean;
}

/** It works only during the call that it was passed to. Every value that it gives is a copy. */
export interface ReadonlyStore<Value = unknown> {
  get<Stored extends Value = Value>(key: string): Stored | undefined;
  has(key: string): boolean;
  /** Lazy, in order of key. The store may be changed meanwhile. */
  keys(range?: StoreRange): IterableIterator<string>;
  entries<Stored extends Value = Value>(range?: StoreRange): IterableIterator<[string, Stored]>;
  count(range?: StoreRange): number;
}

export interface Store<Value = unknown> extends ReadonlyStore<Value> {
  /** Keeps a copy, so a later change to `value` is not stored. */
  put(key: string, value: Value): void;
  /** Whether the key was there. */
  delete(key: string): boolean;
}

/** The exports of a machine's module. Both functions depend on their arguments alone. */
export interface Machine {
  /** Runs on every peer, in log order. If it throws, its changes are undone. */
  apply(command: never, store: never): unknown;
  /** Runs on one peer, and changes nothing. */
  query?(request: never, store: never): unknown;
  /** Peers with the same id are taken to behave alike. By default, a hash of the module's file. */
  readonly machineId?: string;
}

/** A machine whose types were not given. */
export interface UnknownMachine {
  apply(command: unknown, store: Store): unknown;
  query(request: unknown, store: ReadonlyStore): unknown;
}

export type CommandOf<M extends Machine> = Parameters<M['apply']>[0];
export type ResultOf<M extends Machine> = ReturnType<M['apply']>;
export type QueryOf<M extends Machine> = M extends {
  query(request: infer Query, store: never): unknown;
}
  ? Query
  : never;
export type AnswerOf<M extends Machine> = M extends { query(...args: never): infer Answer }
  ? Answer
  : never;
