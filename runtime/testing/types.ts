import type {
  CommandOf,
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

export interface SimulationOptions<M extends Machine = UnknownMachine> {
  /** Makes a client's next command. */
  readonly command: (random: Random) => CommandOf<M>;
  readonly query?: (random: Random) => QueryOf<M>;
  /** Runs on every peer after every command. It fails by throwing or by returning false. */
  readonly invariant?: (store: ReadonlyStore<ValueOf<M>>) => unknown;
  /** Whether one copy of the machine must be able to explain every answer. By default, true. */
  readonly linearizability?: boolean;
  /** That of the first run. By default, 1. */
  readonly seed?: number;
  /** By default, 20. */
  readonly runs?: number;
  /** By default, each seed chooses. */
  readonly peers?: number;
  /** By default, true. */
  readonly faults?: boolean;
}

/** Totals over all the runs. */
export interface SimulationSummary {
  runs: number;
  commands: number;
  /** The commands at which `apply` threw. If it is most of them, little was tested. */
  rejected: number;
  queries: number;
  faults: number;
  /** The runs in which the search for a linearization reached its limit. */
  undecided: number;
}

/** `simulation` is anything else: a generator that threw, or a fault of Quorate's own. */
export type FailureKind = 'determinism' | 'invariant' | 'linearizability' | 'simulation';
