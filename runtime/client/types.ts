/** The key-value interface, of a client and of an embedded peer alike. docs/reference/api.md is its manual. */

import type { Settings } from '../../machines/state/kv/commands.ts';
import type { VersionStatus } from '../../machines/state/user/commands.ts';

/** A string stands for its UTF-8. */
export type Bytes = string | Uint8Array;

/** One key, the keys with a prefix, or those from `from` up to but not including `to`. */
export type Keys =
  Bytes | { readonly prefix: Bytes } | { readonly from: Bytes; readonly to?: Bytes };

/** A bigint only if a number cannot hold it. */
export type LeaseId = number | bigint;

/** Lets `await using` take it, where the compiler's library knows the symbol. */
export type Disposal = {
  [Key in SymbolConstructor extends { readonly asyncDispose: infer Known extends symbol }
    ? Known
    : never]: () => Promise<void>;
};

/** Leaving a `for await` loop or an `await using` block ends it. */
export interface Subscription<Item> extends AsyncIterableIterator<Item>, Disposal {}

export interface Entry {
  readonly key: Buffer;
  readonly value: Buffer;
  readonly createRevision: number;
  readonly modRevision: number;
  /** 1 when the key is created, and one more with each put. */
  readonly version: number;
  /** 0 if it has none. */
  readonly lease: LeaseId;
}

export interface CallOptions {
  /** How long to keep trying. By default, what `connect` was given. */
  readonly timeoutMs?: number;
  readonly signal?: AbortSignal;
}

export interface ReadSettings {
  /** Reads the keys as they were at this revision. */
  readonly revision?: number;
}

export interface RangeSettings extends ReadSettings {
  readonly limit?: number;
  readonly descending?: boolean;
  /** Leaves the values empty. */
  readonly keysOnly?: boolean;
}

export interface DeleteSettings {
  /** Also returns what was there before. */
  readonly previous?: boolean;
}

export interface PutSettings extends DeleteSettings {
  /** The key is deleted when this lease ends. */
  readonly lease?: Lease | LeaseId;
}

export interface Revised {
  /** The store's revision once the request had run. */
  readonly revision: number;
}

export interface PutResult extends Revised {
  readonly previous?: Entry;
}

export interface DeleteResult extends Revised {
  readonly deleted: number;
  readonly previous?: readonly Entry[];
}

export interface Page {
  readonly entries: readonly Entry[];
  /** Whether `limit`, or the size of a page, left entries out. */
  readonly more: boolean;
  /** The revision that was read. */
  readonly revision: number;
}

/** Holds if the named field of every key `is` (by default, equals) what is given. */
export type Condition = { readonly key: Keys; readonly is?: '=' | '!=' | '<' | '>' } & (
  | { readonly value: Bytes }
  /** An absent key has 0 for each number. */
  | { readonly version: number }
  | { readonly createRevision: number }
  | { readonly modRevision: number }
  | { readonly lease: Lease | LeaseId }
);

export type Operation =
  | ({ readonly op: 'get'; readonly key: Keys } & RangeSettings)
  | ({ readonly op: 'put'; readonly key: Bytes; readonly value: Bytes } & PutSettings)
  | ({ readonly op: 'delete'; readonly key: Keys } & DeleteSettings)
  | ({ readonly op: 'transaction' } & Transaction);

export type OperationResult =
  | ({ readonly op: 'get' } & Page)
  | ({ readonly op: 'put' } & PutResult)
  | ({ readonly op: 'delete' } & DeleteResult)
  | ({ readonly op: 'transaction' } & TransactionResult);

/** Runs `success` if every condition holds, and `failure` if not, as one step. */
export interface Transaction {
  readonly when?: readonly Condition[];
  readonly success?: readonly Operation[];
  readonly failure?: readonly Operation[];
}

export interface TransactionResult extends Revised {
  readonly succeeded: boolean;
  /** One for each operation of the branch that ran. */
  readonly results: readonly OperationResult[];
}

export interface WatchOptions extends CallOptions {
  /** The first revision wanted. By default, the one after the store's when the call is made. */
  readonly from?: number;
  /** Gives each event the entry that it replaced. */
  readonly previous?: boolean;
}

/** For a delete, only `key` and `modRevision` are set, and the rest is zero or empty. */
export interface WatchEvent extends Entry {
  readonly type: 'put' | 'delete';
  readonly previous?: Entry;
}

/** Every change, once and in order. It throws `compacted` if history leaves it behind. */
export interface Watch extends Subscription<WatchEvent> {
  /** Every event up to this revision has been taken from the iterator. */
  readonly revision: number;
  /** Leaving a `for await` loop does the same. */
  close(): void;
}

export interface LeaseOptions extends CallOptions {
  /** With false, the lease is never renewed, and runs out after one TTL. */
  readonly keepAlive?: boolean;
}

export interface Lease extends Disposal {
  readonly id: LeaseId;
  readonly ttlSeconds: number;
  /** Aborts when the lease ends, and before the cluster could let it expire. */
  readonly signal: AbortSignal;
  /** How long it has left by the cluster's reckoning, or undefined if it has ended. */
  remainingMs(options?: CallOptions): Promise<number | undefined>;
  /** Ends it and deletes its keys. It is no error if it has already ended. */
  revoke(options?: CallOptions): Promise<void>;
}

export interface LockOptions {
  /** How long the lock outlives a holder that dies. By default, 10. */
  readonly ttlSeconds?: number;
  /** How long to wait for it. By default, for ever. */
  readonly timeoutMs?: number;
  /** Gives up waiting. It has no effect on a lock that is held. */
  readonly signal?: AbortSignal;
}

export interface Lock extends Disposal {
  readonly key: Buffer;
  /** The fencing token, which is higher for each holder than for all before it. */
  readonly token: number;
  /** For a transaction's `when`: it holds only while this lock does. */
  readonly held: Condition;
  /** Aborts when the lock is lost or released. */
  readonly signal: AbortSignal;
  release(options?: CallOptions): Promise<void>;
}

export interface Leadership extends Lock {
  /** Changes the value that others see, or throws `lease-lost`. */
  proclaim(value: Bytes, options?: CallOptions): Promise<void>;
}

export interface Status extends Revised {
  readonly clusterId: string;
  /** The peer that answered, and the one that it follows. */
  readonly id: number;
  readonly leader: number | undefined;
  readonly members: readonly { id: number; endpoint: string; voter: boolean }[];
  /** The oldest revision that can be read or watched from, or 0 if nothing was compacted. */
  readonly compactRevision: number;
  readonly keys: number;
  readonly leases: number;
  readonly liveBytes: number;
  readonly quotaBytes: number;
  /** If the cluster has a state machine of yours. */
  readonly machine?: VersionStatus;
}

export type ClusterSettings = Settings;

export interface Permission {
  readonly type: 'read' | 'write' | 'readwrite';
  readonly keys: Keys;
}

/** While authentication is on, a user who lacks the role `root` may only ask about itself. */
export interface Auth {
  /** The user `root` must exist, and have the role `root`. */
  enable(options?: CallOptions): Promise<void>;
  disable(options?: CallOptions): Promise<void>;
  isEnabled(options?: CallOptions): Promise<boolean>;
  /** With a null password, the user can be known only by a client certificate. */
  addUser(user: string, password: string | null, options?: CallOptions): Promise<void>;
  /** The user must log in again. Open watches and renewals of leases go on. */
  setPassword(user: string, password: string, options?: CallOptions): Promise<void>;
  deleteUser(user: string, options?: CallOptions): Promise<void>;
  users(options?: CallOptions): Promise<readonly string[]>;
  rolesOf(user: string, options?: CallOptions): Promise<readonly string[]>;
  grantRole(user: string, role: string, options?: CallOptions): Promise<void>;
  revokeRole(user: string, role: string, options?: CallOptions): Promise<void>;
  addRole(role: string, options?: CallOptions): Promise<void>;
  deleteRole(role: string, options?: CallOptions): Promise<void>;
  roles(options?: CallOptions): Promise<readonly string[]>;
  permissionsOf(role: string, options?: CallOptions): Promise<readonly Permission[]>;
  grantPermission(
    role: string,
    type: Permission['type'],
    keys: Keys,
    options?: CallOptions,
  ): Promise<void>;
  /** `keys` must be the very range that was granted. */
  revokePermission(role: string, keys: Keys, options?: CallOptions): Promise<void>;
}

export interface KeyValue extends Disposal {
  readonly auth: Auth;
  /** Undefined if the key is absent. */
  get(key: Bytes, options?: ReadSettings & CallOptions): Promise<Entry | undefined>;
  put(key: Bytes, value: Bytes, options?: PutSettings & CallOptions): Promise<PutResult>;
  delete(keys: Keys, options?: DeleteSettings & CallOptions): Promise<DeleteResult>;
  /** In order of key, all as of one revision, fetched a page at a time. */
  range(keys: Keys, options?: RangeSettings & CallOptions): AsyncIterableIterator<Entry>;
  /** The first page of a range, with its revision. */
  page(keys: Keys, options?: RangeSettings & CallOptions): Promise<Page>;
  count(keys: Keys, options?: ReadSettings & CallOptions): Promise<number>;
  /** Whether the key had the value `expected`, and so now has `value`. Undefined means absent. */
  compareAndSwap(
    key: Bytes,
    expected: Bytes | undefined,
    value: Bytes | undefined,
    options?: CallOptions,
  ): Promise<boolean>;
  transaction(transaction: Transaction, options?: CallOptions): Promise<TransactionResult>;
  /** Forgets the history before `revision`. */
  compact(revision: number, options?: CallOptions): Promise<void>;
  /** The timeout is for starting it. The signal also ends it. */
  watch(keys: Keys, options?: WatchOptions): Promise<Watch>;
  lease(ttlSeconds: number, options?: LeaseOptions): Promise<Lease>;
  /** Waits its turn, in order of arrival. */
  lock(name: Bytes, options?: LockOptions): Promise<Lock>;
  /** Waits to lead the election, with `value` for others to see. */
  campaign(name: Bytes, value: Bytes, options?: LockOptions): Promise<Leadership>;
  /** The entry of whoever leads the election or holds the lock. Its `createRevision` is the token. */
  leader(name: Bytes, options?: CallOptions): Promise<Entry | undefined>;
  /** The leader now, and again when it or its value has changed. */
  observe(name: Bytes, options?: CallOptions): Subscription<Entry | undefined>;
  status(options?: CallOptions): Promise<Status>;
  /** The cluster's quota, the bounds of its history, and the limits of a request. */
  settings(options?: CallOptions): Promise<ClusterSettings>;
  /** Changes those that are given, on every peer at once, and answers with them all. */
  configure(changes: Partial<ClusterSettings>, options?: CallOptions): Promise<ClusterSettings>;
  /** Gives calls in flight a second to finish, ends watches, and stops renewing leases. */
  close(): Promise<void>;
}
