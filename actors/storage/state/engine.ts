/** What the state store needs from the storage under it. */

/** The kinds of row, in the order of a scan. The stored formats hold these numbers. */
export const Space = { manifest: 0, journal: 1, values: 2 } as const;
export type Space = (typeof Space)[keyof typeof Space];

/** A journal row is never overwritten. */
export interface Row {
  readonly space: Space;
  readonly key: string;
  readonly value: Uint8Array;
}

/** A row to write or, with no value, to delete. A large value may come in pieces, to spare a copy. */
export interface Change extends Omit<Row, 'value'> {
  readonly value: Uint8Array | readonly Uint8Array[] | undefined;
}

export function piecesOf(value: NonNullable<Change['value']>): readonly Uint8Array[] {
  return value instanceof Uint8Array ? [value] : value;
}

/** About how much one step of a scan reads, and one slice of a write prepares. */
export const SLICE_BYTES = 256 * 1024;
export const SLICE_ROWS = 1024;

/** Every row as it was when the scan began. */
export interface Scan {
  /** Some more rows, or none at the end. One call at a time. */
  next(): Promise<Row[]>;
  close(): Promise<void>;
}

export interface Contents {
  readonly rows: number;
  /** In their keys and values. */
  readonly bytes: number;
}

/** Reads back, and checks, some bytes that were written to scratch space. */
export type Spilled = () => Uint8Array;

/** Space outside memory, if there is any, for bytes that need not survive a crash. */
export interface Scratch {
  write(bytes: Uint8Array): Spilled;
  close(): void;
}

/** One generation's rows. Failures are StorageError or DamageError, but damage may go unseen. */
export interface Engine {
  /** Where it is, for messages. */
  readonly name: string;
  /** Reads from the space of values. */
  get(key: string): Uint8Array | undefined;
  /** Reads part of a row of the journal. */
  readPage(key: string, offset: number, length: number): Uint8Array | undefined;
  /** It outlasts the engine, until it is closed. */
  scratch(): Scratch;
  /**
   * Atomic, and durable once it resolves. One call at a time. The changes may not fit in memory,
   * and a long write calls `onStep` as it gets on.
   */
  write(changes: Iterable<Change>, onStep?: () => void): Promise<void>;
  /** `isAlone` promises that nothing will be written before the scan is closed. */
  scan(isAlone?: boolean): Scan;
  /** What its files took, a second ago at most. */
  readonly diskBytes: number;
  /**
   * Tells a live engine what its saved rows come to. It goes on checking its files and freeing
   * space in the background, and calls `fail` if that does.
   */
  maintain(saved: Contents, fail: (error: unknown) => void): void;
  /** Frees all the space that it can, while reads and writes go on. */
  defragment(): Promise<void>;
  /** Closes its scans too. */
  close(): Promise<void>;
}

/** Numbered engines, one of which is live. A snapshot is staged in another. */
export interface Generations {
  live(): number | undefined;
  /** Atomic, and durable once it returns. */
  setLive(generation: number): void;
  list(): Promise<number[]>;
  create(generation: number): Promise<Engine>;
  open(generation: number): Promise<Engine>;
  remove(generation: number): Promise<void>;
}

/** The place where a peer's state outlives its process. */
export interface Backend {
  readonly name: string;
  /** Gives one store the use of it. */
  claim(): Generations;
}
