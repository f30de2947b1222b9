/** How sessions are stored and bounded. docs/internals/formats.md gives the format. */
import {
  briefBytes,
  concat,
  NO_BYTES,
  readString,
  readUint48,
  UINT48_BYTES,
  writeString,
  writeUint48,
} from '../kv/bytes.ts';
import type { AtomicStore } from '../state-machine.ts';
import { unknownFormat } from '../unknown-format.ts';

export interface SessionLimits {
  /** Beyond this many sessions, or `bytes` in all, the least recently used are evicted. */
  readonly sessions: number;
  readonly bytes: number;
  /** Replies that would take a session beyond this are not kept. */
  readonly bytesPerSession: number;
  /** An envelope raises its session's floor to within this many numbers of its own. */
  readonly window: number;
}

export const DEFAULT_SESSION_LIMITS: SessionLimits = {
  sessions: 16_384,
  bytes: 32 * 2 ** 20,
  bytesPerSession: 4 * 2 ** 20,
  window: 4096,
};

/** What an envelope's replies count for beyond their own length. */
export const KEPT_OVERHEAD_BYTES = 128;

const FORMAT = 1;
export const SESSION_PREFIX = 's';
const HEAD = 'sh';
/** Id to stamp, floor and bytes, and then its owner if it has one. */
const SESSIONS = 'ss';
/** Stamp to id: the order of eviction. */
const USES = 'su';
/** Id and sequence number to replies, which are empty if they did not fit. */
const REPLIES = 'sr';
const BEYOND = '\u0100';

/** The owner of a session that has been used only while authentication was off. */
const NOBODY = 0;
/** The owner of a session that a peer itself uses. No user's id is as high. */
export const THE_PEER = 2 ** 48 - 1;

export interface Session {
  readonly id: string;
  /** The id of the first user to use it while authentication was on. */
  readonly owner: number;
  /** From a counter that rises with each use of another session. */
  stamp: number;
  floor: number;
  bytes: number;
}

/**
 * Encoded replies. Peers of two releases may word a message differently, so the words decide
 * nothing: the digest sees only `essence`, and the limits only `size`.
 */
export interface Replies {
  readonly bytes: Uint8Array;
  readonly essence: Uint8Array;
  readonly size: number;
}

const NO_REPLIES: Replies = { bytes: NO_BYTES, essence: NO_BYTES, size: 0 };

/** The table as one command sees it. */
export class SessionTable {
  readonly #store: AtomicStore;
  readonly #limits: SessionLimits;
  readonly #owner: number | undefined;
  #lastStamp = 0;
  #count = 0;
  #bytes = 0;

  /** With an owner, others' sessions are hidden, since they hold results that it may not read. */
  constructor(store: AtomicStore, limits: SessionLimits, owner?: number) {
    this.#owner = owner;
    this.#store = store;
    this.#limits = limits;
    const head = store.get(HEAD);
    if (!head) return;
    if (field(head, 0) !== FORMAT) {
      throw unknownFormat('the sessions', field(head, 0), FORMAT);
    }
    this.#lastStamp = field(head, 1);
    this.#count = field(head, 2);
    this.#bytes = field(head, 3);
  }

  open(nonce: number): string {
    const id = `${this.#lastStamp + 1}-${nonce}`;
    const session = { id, owner: this.#owner ?? NOBODY, stamp: 0, floor: 0, bytes: 0 };
    this.#count++;
    this.#stamp(session);
    this.#save(session);
    return session.id;
  }

  close(id: string): void {
    const session = this.find(id);
    if (!session) return;
    this.#drop(session);
    this.#saveHead();
  }

  /** A session outlasts `auth enable`, or a write in doubt at that moment would stay in doubt. */
  find(id: string): Session | undefined {
    const session = this.#read(id);
    const owner = this.#owner;
    if (!session || owner === undefined || session.owner === owner) return session;
    return session.owner === NOBODY ? { ...session, owner } : undefined;
  }

  repliesTo({ id }: Session, sequence: number): Uint8Array | undefined {
    const row = this.#store.get(repliesOf(id) + keyOf(sequence));
    return row && hasSize(row) ? row.subarray(UINT48_BYTES) : row;
  }

  record(session: Session, sequence: number, floor: number, replies: Replies): void {
    const { window, bytesPerSession } = this.#limits;
    const raised = Math.max(floor, sequence + 1 - window);
    if (raised > session.floor) {
      this.#forget(session, keyOf(raised));
      session.floor = raised;
    }
    const kept = session.bytes + replies.size <= bytesPerSession ? replies : NO_REPLIES;
    const row =
      kept.size === kept.bytes.length ? kept.bytes : concat([pack(kept.size), kept.bytes]);
    this.#store.putAs(repliesOf(session.id) + keyOf(sequence), row, kept.essence);
    this.#charge(session, kept.size + KEPT_OVERHEAD_BYTES);
    if (session.stamp !== this.#lastStamp) this.#stamp(session);
    this.#save(session);
  }

  #read(id: string): Session | undefined {
    const record = this.#store.get(SESSIONS + id);
    if (!record) return undefined;
    const owner = record.length > 3 * UINT48_BYTES ? field(record, 3) : NOBODY;
    return { id, owner, stamp: field(record, 0), floor: field(record, 1), bytes: field(record, 2) };
  }

  #stamp(session: Session): void {
    const id = briefBytes(session.id.length);
    writeString(id, 0, session.id);
    this.#store.delete(USES + keyOf(session.stamp));
    session.stamp = ++this.#lastStamp;
    this.#store.put(USES + keyOf(session.stamp), id);
  }

  #save({ id, owner, stamp, floor, bytes }: Session): void {
    const record = owner === NOBODY ? pack(stamp, floor, bytes) : pack(stamp, floor, bytes, owner);
    this.#store.put(SESSIONS + id, record);
    while (this.#count > this.#limits.sessions || this.#bytes > this.#limits.bytes) {
      const [oldest] = this.#store.keys(USES, USES + BEYOND);
      const oldestId = readString(this.#store.get(oldest as string) as Uint8Array);
      this.#drop(this.#read(oldestId) as Session);
    }
    this.#saveHead();
  }

  #saveHead(): void {
    this.#store.put(HEAD, pack(FORMAT, this.#lastStamp, this.#count, this.#bytes));
  }

  #drop(session: Session): void {
    this.#forget(session, BEYOND);
    this.#store.delete(SESSIONS + session.id);
    this.#store.delete(USES + keyOf(session.stamp));
    this.#count--;
  }

  #forget(session: Session, below: string): void {
    const prefix = repliesOf(session.id);
    for (const key of [...this.#store.keys(prefix, prefix + below)]) {
      const row = this.#store.get(key) as Uint8Array;
      this.#charge(session, -((hasSize(row) ? field(row, 0) : row.length) + KEPT_OVERHEAD_BYTES));
      this.#store.delete(key);
    }
  }

  #charge(session: Session, bytes: number): void {
    session.bytes += bytes;
    this.#bytes += bytes;
  }
}

function repliesOf(id: string): string {
  return `${REPLIES}${id}/`;
}

/** Replies follow their size if it is not their length. It starts with 0, and no reply does. */
function hasSize(row: Uint8Array): boolean {
  return row[0] === 0;
}

/** Sorts as the numbers do. */
function keyOf(number: number): string {
  return number.toString(16).padStart(12, '0');
}

function pack(...fields: number[]): Uint8Array {
  const bytes = briefBytes(fields.length * UINT48_BYTES);
  for (const [index, value] of fields.entries()) writeUint48(bytes, index * UINT48_BYTES, value);
  return bytes;
}

function field(bytes: Uint8Array, index: number): number {
  return readUint48(bytes, index * UINT48_BYTES);
}
