import type {
  CommandOf,
  EffectContext,
  Machine,
  QueryOf,
  ReadonlyStore,
  UnknownMachine,
} from '../../machines/state/user/types.ts';

/** Choices that the seed decides. */
export interface Random {
  /** Both ends are included. */
  integer(least: number, most: number): number;
  chance(probability: number): boolean;
  pick<const Item>(items: readonly Item[]): Item;
}

type ValueOf<M extends Machine> = Parameters<M['apply']>[1] extends {
  put(key: string, value: infer Value): void;
}
  ? Value
  : unknown;

/** Answers in place of an effect. It may be async, but must not wait for a real timer or for I/O. */
export type StandIn = (
  input: never,
  context: EffectContext & { readonly random: Random },
) => unknown;

export interface SimulationOptions<M extends Machine = UnknownMachine> {
  /** Makes a client's next command. */
  readonly command: (random: Random) => CommandOf<M>;
  readonly query?: (random: Random) => QueryOf<M>;
  /** Runs after every command, timer and report of an effect. It fails by throwing or by returning false. */
  readonly invariant?: (store: ReadonlyStore<ValueOf<M>>) => unknown;
  /** A stand-in for each effect that the machine starts. The real ones are never run. */
  readonly effects?: Readonly<Record<string, StandIn | { readonly run: StandIn }>>;
  /** Whether the machine means to throw this. Undefined leaves it to the usual rule. */
  readonly isRejection?: (thrown: unknown) => boolean | undefined;
  /** Lets the machine read the host's clock and random sources, if no result depends on them. */
  readonly allowAmbient?: boolean;
  /** Whether one copy of the machine must be able to explain every answer. By default, true. */
  readonly linearizability?: boolean;
  /** That of the first run. By default, 1. */
  readonly seed?: number;
  /** By default, 5. */
  readonly runs?: number;
  /** In each run. By default, 50. */
  readonly commands?: number;
  /** By default, each seed chooses. */
  readonly peers?: number;
  /** By default, true. */
  readonly faults?: boolean;
  /** Where to save a run that fails. By default, in `.quorate/traces/`. */
  readonly trace?: string | false;
}

/** Totals over all the runs. */
export interface SimulationSummary {
  runs: number;
  commands: number;
  /** The commands at which `apply` threw. If it is most of them, little was tested. */
  rejected: number;
  queries: number;
  /** The calls of `onTimer` and of `onEffect`. */
  timers: number;
  effects: number;
  faults: number;
  /** Always 0: answers are checked against the order of the log, which needs no search. */
  undecided: number;
}

/** `simulation` is anything else: a generator that threw, or a fault of Quorate's own. */
export type FailureKind =
  'determinism' | 'invariant' | 'linearizability' | 'error' | 'rejected' | 'simulation';
