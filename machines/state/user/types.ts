/** What a user's state machine is given, and what it must be. docs/reference/machines.md has the rules. */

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
  /** The agreed time, in milliseconds since 1970. It stands still during a call. */
  now(): number;
  /** That of the next notification. Following from it misses nothing that this state lacks. */
  position(): number;
}

export interface Store<Value = unknown> extends ReadonlyStore<Value> {
  /** Keeps a copy, so a later change to `value` is not stored. */
  put(key: string, value: Value): void;
  /** Whether the key was there. */
  delete(key: string): boolean;
  /** `onTimer` gets `data` once, no sooner than `delayMs` from now. It replaces any with this id. */
  setTimer(id: string, delayMs: number, data?: unknown): void;
  /** Whether it was pending. */
  cancelTimer(id: string): boolean;
  /** Runs `effects[name]` at least once, and tells `onEffect` once. It cancels any with this id. */
  startEffect(id: string, name: string, input?: unknown, options?: EffectOptions): void;
  /** Whether it was pending. Its signal fires, and its result is ignored. */
  cancelEffect(id: string): boolean;
  /** Whether it is pending. If so, its `receive` gets the message at least once, in order. */
  tellEffect(id: string, message: unknown): boolean;
  /** For those who follow the topic. */
  notify(topic: string, value?: unknown): void;
}

export interface EffectOptions {
  /** Effects of one series run one at a time, in the order in which they were started. */
  readonly series?: string;
}

/** An error as plain data: its name, its message, and those of its own fields that are plain. */
export interface PlainError {
  readonly name: string;
  readonly message: string;
  readonly [field: string]: unknown;
}

export interface FiredTimer<Data = unknown> {
  readonly id: string;
  readonly data: Data;
}

/** Any number of messages, and then one result or one error. */
export type EffectEvent<Value = unknown> = { readonly id: string; readonly name: string } & (
  | { readonly status: 'message' | 'done'; readonly value: Value }
  | { readonly status: 'failed'; readonly error: PlainError }
);

/** What `onTimer` or `onEffect` threw, or the error of an effect that no `onEffect` took. */
export interface FailureRecord {
  readonly kind: 'timer' | 'effect';
  readonly id: string;
  readonly timeMs: number;
  readonly error: PlainError;
}

export interface EffectContext {
  /** The same in every run of this effect, on any peer, and in no other effect's. */
  readonly idempotencyKey: string;
  /** Fires when it is cancelled or times out, and when its peer is deposed or stops. */
  readonly signal: AbortSignal;
  /** From 1. A new leader counts anew. */
  readonly attempt: number;
  /** What the attempt before this one threw. */
  readonly lastError: PlainError | undefined;
  /** Gives `onEffect` a message, through the log. */
  send(message: unknown): void;
  /** Takes what `tellEffect` sends. */
  receive(listener: (message: unknown) => void): void;
}

export interface EffectSettings {
  /** How many of this name may run at once. By default, 256. */
  readonly concurrency?: number;
  /** How often it is run before its error counts. By default, once. */
  readonly attempts?: number;
  /** The wait before the second attempt, which then doubles, up to a minute. By default, 200. */
  readonly retryMs?: number;
  /** An attempt that takes longer is aborted, and fails. By default, there is no limit. */
  readonly timeoutMs?: number;
}

export type EffectFunction = (input: never, context: EffectContext) => unknown;
export type EffectDefinition = EffectFunction | ({ readonly run: EffectFunction } & EffectSettings);

/** The exports of a machine's module. All but its effects depend on their arguments alone. */
export interface Machine {
  /** Runs on every peer, in log order. If it throws, its changes are undone. */
  apply(command: never, store: never): unknown;
  /** Runs on one peer, and changes nothing. */
  query?(request: never, store: never): unknown;
  /** These three run as `apply` does. No client can call them. */
  onTimer?(timer: never, store: never): unknown;
  onEffect?(event: never, store: never): unknown;
  onFailure?(failure: never, store: never): unknown;
  /** They run on the leader, in a thread apart, and may do anything. */
  readonly effects?: Readonly<Record<string, EffectDefinition>>;
  /** Peers with the same id are taken to behave alike. By default, a hash of the module's file. */
  readonly machineId?: string;
  /** From 1. The cluster switches to it once every member has it. The next three need it. */
  readonly machineVersion?: number;
  /** The module of the version before, as a path from this one's. */
  readonly previous?: string;
  /** Runs as `apply` does, at the switch. If it returns a cursor, it runs again in a later slot. */
  migrate?(migration: never, store: never): unknown;
  /** The digest of other code that treats every command alike, to pass for it. */
  readonly sameCodeAs?: string;
  readonly lineage?: Lineage;
  readonly statecharts?: Statecharts;
}

/** Not for users: it is how the inspector finds charts. It is on `apply`, which every export has. */
export interface Statecharts {
  readonly charts: Readonly<Record<string, unknown>>;
  /** Sets the one observer of steps. `replicate`, whose chart has a single instance, has none. */
  observe?(observer: ((observed: never) => void) | undefined): void;
}

export interface Migration<Cursor = unknown> {
  /** The version that was in force. It is 0 for a module that declared none. */
  readonly from: number;
  /** What the step before returned. */
  readonly cursor: Cursor | undefined;
  /** Each peer first takes the steps by itself, and undoes each, to see whether any throws. */
  readonly isTrial: boolean;
}

/** Not for users: it is how `durableActors` reaches the charts of earlier versions. */
export interface Lineage {
  /** What takes the place of the module's functions. */
  carrying(earlier: readonly Machine[]): Partial<Machine>;
  /** Whether the state still refers to the code of this earlier version. */
  needs(version: number, store: ReadonlyStore): boolean;
}

/** The functions that change the state. */
export const HANDLERS = ['apply', 'onTimer', 'onEffect', 'onFailure'] as const;
export type Handler = (typeof HANDLERS)[number] | 'migrate';

/** A module exports its machine by parts, or as its default. */
export type MachineModule = Machine | { readonly default: Machine };
export type MachineOf<M extends MachineModule> = M extends Machine
  ? M
  : M extends { readonly default: infer Default extends Machine }
    ? Default
    : never;

/** A machine whose types were not given. */
export interface UnknownMachine {
  apply(command: unknown, store: Store): unknown;
  query(request: unknown, store: ReadonlyStore): unknown;
}

type Call = (command: never, store: never) => unknown;
type Typed<Type, Handle extends Call> = { readonly type: Type } & (Parameters<Handle> extends []
  ? unknown
  : Parameters<Handle>[0]);
type Cases<Handlers extends Record<string, Call>> = {
  [Type in keyof Handlers]: [Typed<Type, Handlers[Type]>, ReturnType<Handlers[Type]>];
}[keyof Handlers];

export interface ByType<Handlers extends Record<string, Call>> {
  (command: Cases<Handlers>[0], store: ReadonlyStore): Cases<Handlers>[1];
  readonly handlers: Handlers;
}

/** A union of [command, result]: one for each type of `byType`, or each of up to eight overloads. */
type Signatures<F> = F extends { readonly handlers: infer Handlers extends Record<string, Call> }
  ? Cases<Handlers>
  : F extends {
        (command: infer C1, store: never): infer R1;
        (command: infer C2, store: never): infer R2;
        (command: infer C3, store: never): infer R3;
        (command: infer C4, store: never): infer R4;
        (command: infer C5, store: never): infer R5;
        (command: infer C6, store: never): infer R6;
        (command: infer C7, store: never): infer R7;
        (command: infer C8, store: never): infer R8;
      }
    ? [C1, R1] | [C2, R2] | [C3, R3] | [C4, R4] | [C5, R5] | [C6, R6] | [C7, R7] | [C8, R8]
    : never;
type Taken<Signature> = Signature extends [infer Command, unknown] ? Command : never;
type Given<Signature, Command> = Signature extends [infer Takes, infer Result]
  ? Command extends Takes
    ? Result
    : never
  : never;
type Querying<M> = M extends { query: infer Query } ? Signatures<Query> : never;

export type CommandOf<M extends MachineModule> = Taken<Signatures<MachineOf<M>['apply']>>;
export type ResultOf<M extends MachineModule, Command = CommandOf<M>> = Given<
  Signatures<MachineOf<M>['apply']>,
  Command
>;
export type QueryOf<M extends MachineModule> = Taken<Querying<MachineOf<M>>>;
export type AnswerOf<M extends MachineModule, Query = QueryOf<M>> = Given<
  Querying<MachineOf<M>>,
  Query
>;
