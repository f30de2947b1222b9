/** How users and roles are stored: as JSON, under keys that start with `a`. */
import { readString, writeString } from '../kv/bytes.ts';
import type { Store, StoreReader } from '../state-machine.ts';
import { unknownFormat } from '../unknown-format.ts';
import type { AuthStatus, Permission } from './commands.ts';

const FORMAT = 1;
export const AUTH_PREFIX = 'a';
/** Rewritten with every change. */
export const HEAD = 'ah';

export interface User {
  /** The revision that added it, so a later user of the same name has another. */
  readonly id: number;
  /** A binary string. */
  readonly hash?: string;
  /** Logins from before this revision are void. */
  readonly passwordRevision: number;
  /** In order. */
  readonly roles: readonly string[];
}

export interface Role {
  /** In order of key. */
  readonly permissions: readonly Permission[];
}

class Table<Row> {
  readonly #from: string;
  readonly #to: string;

  constructor(from: string, to: string) {
    this.#from = from;
    this.#to = to;
  }

  find(store: StoreReader, name: string): Row | undefined {
    return decode(store.get(this.#from + name));
  }

  names(store: StoreReader): string[] {
    return Array.from(store.keys(this.#from, this.#to), (key) => key.slice(this.#from.length));
  }

  count(store: StoreReader): number {
    return store.count(this.#from, this.#to);
  }

  save(store: Store, name: string, row: Row): void {
    store.put(this.#from + name, encode(row));
  }

  delete(store: Store, name: string): void {
    store.delete(this.#from + name);
  }
}

export const USERS = new Table<User>('au', 'av');
export const ROLES = new Table<Role>('ar', 'as');

export function readAuthStatus(store: StoreReader): AuthStatus {
  const head = decode<AuthStatus & { format: number }>(store.get(HEAD));
  if (!head) return { isEnabled: false, revision: 0 };
  if (head.format === FORMAT) return { isEnabled: head.isEnabled, revision: head.revision };
  throw unknownFormat('the users and roles', head.format, FORMAT);
}

export function saveAuthStatus(store: Store, { isEnabled, revision }: AuthStatus): void {
  store.put(HEAD, encode({ format: FORMAT, isEnabled, revision }));
}

function encode(row: unknown): Uint8Array {
  const text = JSON.stringify(row).replace(
    /[\u0100-\uffff]/g,
    (wide) => `\\u${wide.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
  const bytes = new Uint8Array(text.length);
  writeString(bytes, 0, text);
  return bytes;
}

function decode<Row>(bytes: Uint8Array | undefined): Row | undefined {
  return bytes && JSON.parse(readString(bytes));
}
