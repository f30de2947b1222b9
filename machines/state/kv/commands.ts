/** The requests and results of the key-value machine: plain data, with etcd's meanings. */

/** A binary string: one character, from U+0000 to U+00FF, for each byte. Never empty. */
export type Key = string;

/**
 * A signed 64-bit integer, where 0 means no lease. Requests may use either type. Results use a
 * number whenever it is a safe integer, so ids from results can be compared with `===`.
 */
export type LeaseId = number | bigint;

/** `key` alone if `end` is absent or empty; from `key` on if `end` is '\0'; else [key, end). */
export interface KeyRange {
  readonly key: Key;
  readonly end?: string;
}

export interface Entry {
  readonly key: Key;
  /** A view of stored bytes, which must not be modified. */
  readonly value: Uint8Array;
  readonly createRevision: number;
  readonly modRevision: number;
  /** 1 when the key is created, and one more with each put. */
  readonly version: number;
  readonly lease: LeaseId;
}

export interface Revised {
  /** The store's revision once the request had run, even for a read of the past. */
  readonly revision: number;
}

export interface PutRequest {
  readonly op: 'put';
  readonly key: Key;
  /** Empty if absent. */
  readonly value?: Uint8Array;
  readonly lease?: LeaseId;
  readonly prevKv?: boolean;
  /** Keeps the value of the key, which must exist. */
  readonly ignoreValue?: boolean;
  /** Keeps the lease of the key, which must exist. */
  readonly ignoreLease?: boolean;
}

export interface PutResult extends Revised {
  /** With `prevKv`, if the key existed. */
  readonly previous?: Entry;
}

export interface DeleteRequest extends KeyRange {
  readonly op: 'delete';
  readonly prevKv?: boolean;
}

export interface DeleteResult extends Revised {
  readonly deleted: number;
  /** With `prevKv`. */
  readonly previous?: readonly Entry[];
}

export type SortTarget = 'key' | 'version' | 'createRevision' | 'modRevision' | 'value';

/** For every number here, 0 is the same as leaving it out. */
export interface RangeRequest extends KeyRange {
  readonly op: 'range';
  /** Reads the keys as they were at this revision. */
  readonly revision?: number;
  readonly limit?: number;
  /** The page ends with the entry that reaches this size. At most, and by default, 4 MiB. */
  readonly maxBytes?: number;
  /** Has no pages: it ignores `maxBytes`, and is refused if the result would be over 16 MiB. */
  readonly whole?: boolean;
  readonly sortBy?: SortTarget;
  readonly descending?: boolean;
  readonly keysOnly?: boolean;
  readonly countOnly?: boolean;
  /** Makes `count` the number of entries returned, which spares a later page from counting. */
  readonly skipCount?: boolean;
  readonly minModRevision?: number;
  readonly maxModRevision?: number;
  readonly minCreateRevision?: number;
  readonly maxCreateRevision?: number;
}

export interface RangeResult extends Revised {
  readonly entries: readonly Entry[];
  /** Whether `limit` or the byte limit left entries out. */
  readonly more: boolean;
  /** The keys in the range, before filters and limits. */
  readonly count: number;
}

export type Relation = '=' | '!=' | '<' | '>';

/** Holds if `target is operand` for every key in the range. */
export type Compare = KeyRange & { readonly is: Relation } & (
    | { readonly target: 'version' | 'createRevision' | 'modRevision'; readonly operand: number }
    | { readonly target: 'lease'; readonly operand: LeaseId }
    | { readonly target: 'value'; readonly operand: Uint8Array }
  );

export type Operation = PutRequest | DeleteRequest | RangeRequest | TxnRequest;
export type OperationResult = (PutResult | DeleteResult | RangeResult | TxnResult) & Outlined;

export interface TxnRequest {
  readonly op: 'txn';
  readonly compare?: readonly Compare[];
  readonly success?: readonly Operation[];
  readonly failure?: readonly Operation[];
}

export interface TxnResult extends Revised {
  readonly succeeded: boolean;
  /** One for each operation of the branch that ran. */
  readonly results: readonly OperationResult[];
}

/** A transaction whose result says where its entries are, for the peer that answers to read them. */
export interface OutlineRequest extends Omit<TxnRequest, 'op'> {
  readonly op: 'outline';
}

/** An operation's result in an outline. If it has entries, they are those of `range` at `moment`. */
export interface Outlined {
  readonly unread?: { readonly range: RangeRequest; readonly moment: number };
}

/** Forgets what came before `revision`, which itself can still be read and watched from. */
export interface CompactRequest {
  readonly op: 'compact';
  readonly revision: number;
}

/** Only the leader sends it, for history that has reached its age. It is never refused as late. */
export interface AutoCompactRequest {
  readonly op: 'autoCompact';
  readonly revision: number;
}

export interface RequestLimits {
  /** All the keys and values of one request. */
  readonly maxRequestBytes: number;
  /** In each list of a transaction. A nested one gets what its parent's longest list leaves. */
  readonly maxTxnOps: number;
}

export interface Settings extends RequestLimits {
  /** The most that the live keys, their values and the leases may take. */
  readonly quotaBytes: number;
  /** History is kept within all three of these. For the last two, 0 is no bound. */
  readonly historyBytes: number;
  readonly historyRevisions: number;
  readonly historyMs: number;
}

export interface ConfigureRequest extends Partial<Settings> {
  readonly op: 'configure';
}

/** Only peers send it, to put on record the settings that their flags ask for. */
export interface DeclareRequest extends Partial<Settings> {
  readonly op: 'declare';
  readonly seat: number;
  /** The seats whose flags count. */
  readonly voters: readonly number[];
}

export interface StatusRequest {
  readonly op: 'status';
}

export interface StatusResult extends Revised {
  /** The oldest revision that can be read or watched from, or 0 if nothing was compacted. */
  readonly compactRevision: number;
  readonly keys: number;
  readonly leases: number;
  /** What counts towards the quota. */
  readonly liveBytes: number;
  readonly historyBytes: number;
  /** At feature level 1, only those that can be changed there. */
  readonly settings: Partial<Settings> & Pick<Settings, 'quotaBytes'>;
}

export interface Lease {
  readonly id: LeaseId;
  readonly ttlSeconds: number;
  /** Set by each grant and renewal from one rising counter, so no value is ever used twice. */
  readonly renewal: number;
}

export interface GrantRequest {
  readonly op: 'grant';
  /** The machine chooses one if this is absent or 0. */
  readonly id?: LeaseId;
  /** Raised to the minimum if it is below. */
  readonly ttlSeconds: number;
}

export interface GrantResult extends Revised {
  readonly lease: Lease;
}

export interface RenewRequest {
  readonly op: 'renew';
  readonly id: LeaseId;
}

export interface RenewResult extends Revised {
  /** Absent if there is no such lease. */
  readonly lease?: Lease;
}

export interface RevokeRequest {
  readonly op: 'revoke';
  readonly id: LeaseId;
}

export interface RevokeResult extends Revised {
  readonly deleted: number;
}

/** Revokes the lease only if `renewal` is still its latest. */
export interface ExpireRequest {
  readonly op: 'expire';
  readonly id: LeaseId;
  readonly renewal: number;
}

export interface ExpireResult extends RevokeResult {
  readonly expired: boolean;
}

export interface LeaseRequest {
  readonly op: 'lease';
  readonly id: LeaseId;
  /** Also lists a page of the attached keys, starting at `from`. */
  readonly keys?: boolean;
  readonly from?: Key;
}

export interface LeaseResult extends RenewResult {
  readonly keys: readonly Key[];
  readonly more: boolean;
}

/** Lists leases in the order of their latest grant or renewal. */
export interface LeasesRequest {
  readonly op: 'leases';
  readonly afterRenewal?: number;
  readonly limit?: number;
}

export interface LeasesResult extends Revised {
  readonly leases: readonly Lease[];
  readonly more: boolean;
}

/** A page ends with the revision in which it reaches either limit. */
export interface EventsRequest extends KeyRange {
  readonly op: 'events';
  /** The first revision wanted. It may lie in the future, and 0 means the next one. */
  readonly from: number;
  readonly maxBytes?: number;
  /** How many changes to look at, in the range or not. */
  readonly maxChanges?: number;
}

export interface KvEvent {
  readonly type: 'put' | 'delete';
  /** For a delete, only `key` and `modRevision` are set, and the rest is zero or empty. */
  readonly entry: Entry;
  /** Absent if the put created the key. */
  readonly previous?: Entry;
}

export interface EventsResult extends Revised {
  readonly events: readonly KvEvent[];
  /** The `from` of the next page. Every event before it has been given. */
  readonly next: number;
  /** Present, with no events, if `from` is below it: history has left the watcher behind. */
  readonly compactRevision?: number;
}

export interface HashRequest {
  readonly op: 'hash';
  readonly revision?: number;
  /** `from` and `hash` continue an earlier page: pass that page's `next`. */
  readonly from?: Key;
  readonly hash?: number;
  readonly maxBytes?: number;
}

export interface HashResult extends Revised {
  /** 32 bits, over this page and those before it. The size of the pages makes no difference. */
  readonly hash: number;
  readonly compactRevision: number;
  /** The request for the next page, if there is one. */
  readonly next?: HashRequest;
}

/** Only peers send it, after a restore or on founding a cluster by force. */
export interface SkipRequest {
  readonly op: 'skip';
  /** The wall clock of the peer that sent it. */
  readonly timeMs: number;
  /** Without this it does nothing unless a restore has asked for it. */
  readonly always?: boolean;
}

export type KvCommand =
  | Operation
  | OutlineRequest
  | CompactRequest
  | AutoCompactRequest
  | ConfigureRequest
  | DeclareRequest
  | SkipRequest
  | GrantRequest
  | RenewRequest
  | RevokeRequest
  | ExpireRequest;

/** A transaction is a query only if neither branch, at any depth, holds a put or a delete. */
export type KvQuery =
  | RangeRequest
  | TxnRequest
  | OutlineRequest
  | EventsRequest
  | HashRequest
  | LeaseRequest
  | LeasesRequest
  | StatusRequest;

export type KvRequest = KvCommand | KvQuery;

interface Results {
  put: PutResult;
  delete: DeleteResult;
  range: RangeResult;
  txn: TxnResult;
  outline: TxnResult;
  compact: Revised;
  autoCompact: Revised;
  configure: StatusResult;
  declare: Revised;
  skip: Revised;
  grant: GrantResult;
  renew: RenewResult;
  revoke: RevokeResult;
  expire: ExpireResult;
  events: EventsResult;
  hash: HashResult;
  lease: LeaseResult;
  leases: LeasesResult;
  status: StatusResult;
}

export type ResultOf<Request extends KvRequest> = Results[Request['op']];
export type KvResult = ResultOf<KvCommand>;
export type KvAnswer = ResultOf<KvQuery>;
