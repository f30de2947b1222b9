/**
 * The messages of etcd's v3 API. A field is its number and its type, under the name that it has in
 * JSON. Code sees that name in camel case. schema.ts says what each scalar type becomes.
 */

export const ENUMS = {
  SortOrder: ['NONE', 'ASCEND', 'DESCEND'],
  SortTarget: ['KEY', 'VERSION', 'CREATE', 'MOD', 'VALUE'],
  CompareResult: ['EQUAL', 'GREATER', 'LESS', 'NOT_EQUAL'],
  CompareTarget: ['VERSION', 'CREATE', 'MOD', 'VALUE', 'LEASE'],
  EventType: ['PUT', 'DELETE'],
  FilterType: ['NOPUT', 'NODELETE'],
  AlarmAction: ['GET', 'ACTIVATE', 'DEACTIVATE'],
  AlarmType: ['NONE', 'NOSPACE', 'CORRUPT'],
  ServingStatus: ['UNKNOWN', 'SERVING', 'NOT_SERVING', 'SERVICE_UNKNOWN'],
  PermissionType: ['READ', 'WRITE', 'READWRITE'],
} as const;

const header = '1 ResponseHeader';

const COMMON = {
  ResponseHeader: {
    cluster_id: '1 uid',
    member_id: '2 uid',
    revision: '3 int',
    raft_term: '4 int',
  },
  /** These two stand for every request with no field, and every response with only a header. */
  Empty: {},
  HeaderResponse: { header },
} as const;

const KV = {
  KeyValue: {
    key: '1 key',
    create_revision: '2 int',
    mod_revision: '3 int',
    version: '4 int',
    value: '5 bytes',
    lease: '6 id',
  },
  RangeRequest: {
    key: '1 key',
    range_end: '2 key',
    limit: '3 int',
    revision: '4 int',
    sort_order: '5 SortOrder',
    sort_target: '6 SortTarget',
    serializable: '7 bool',
    keys_only: '8 bool',
    count_only: '9 bool',
    min_mod_revision: '10 int',
    max_mod_revision: '11 int',
    min_create_revision: '12 int',
    max_create_revision: '13 int',
  },
  RangeResponse: { header, kvs: '2 KeyValue[]', more: '3 bool', count: '4 int' },
  PutRequest: {
    key: '1 key',
    value: '2 bytes',
    lease: '3 id',
    prev_kv: '4 bool',
    ignore_value: '5 bool',
    ignore_lease: '6 bool',
  },
  PutResponse: { header, prev_kv: '2 KeyValue' },
  DeleteRangeRequest: { key: '1 key', range_end: '2 key', prev_kv: '3 bool' },
  DeleteRangeResponse: { header, deleted: '2 int', prev_kvs: '3 KeyValue[]' },
  Compare: {
    result: '1 CompareResult',
    target: '2 CompareTarget',
    key: '3 key',
    version: '4 int',
    create_revision: '5 int',
    mod_revision: '6 int',
    value: '7 bytes',
    lease: '8 id',
    range_end: '64 key',
  },
  RequestOp: {
    request_range: '1 RangeRequest',
    request_put: '2 PutRequest',
    request_delete_range: '3 DeleteRangeRequest',
    request_txn: '4 TxnRequest',
  },
  ResponseOp: {
    response_range: '1 RangeResponse',
    response_put: '2 PutResponse',
    response_delete_range: '3 DeleteRangeResponse',
    response_txn: '4 TxnResponse',
  },
  TxnRequest: { compare: '1 Compare[]', success: '2 RequestOp[]', failure: '3 RequestOp[]' },
  TxnResponse: { header, succeeded: '2 bool', responses: '3 ResponseOp[]' },
  CompactionRequest: { revision: '1 int', physical: '2 bool' },
} as const;

const WATCH = {
  WatchRequest: {
    create_request: '1 WatchCreateRequest',
    cancel_request: '2 WatchCancelRequest',
    progress_request: '3 Empty',
  },
  WatchCreateRequest: {
    key: '1 key',
    range_end: '2 key',
    start_revision: '3 int',
    progress_notify: '4 bool',
    filters: '5 FilterType[]',
    prev_kv: '6 bool',
    watch_id: '7 id',
    fragment: '8 bool',
  },
  WatchCancelRequest: { watch_id: '1 id' },
  WatchResponse: {
    header,
    watch_id: '2 id',
    created: '3 bool',
    canceled: '4 bool',
    compact_revision: '5 int',
    cancel_reason: '6 string',
    fragment: '7 bool',
    events: '11 Event[]',
  },
  Event: { type: '1 EventType', kv: '2 KeyValue', prev_kv: '3 KeyValue' },
} as const;

const LEASE = {
  LeaseId: { ID: '1 id' },
  LeaseGrantRequest: { TTL: '1 int', ID: '2 id' },
  LeaseResponse: { header, ID: '2 id', TTL: '3 int' },
  LeaseTimeToLiveRequest: { ID: '1 id', keys: '2 bool' },
  LeaseTimeToLiveResponse: {
    header,
    ID: '2 id',
    TTL: '3 int',
    grantedTTL: '4 int',
    keys: '5 key[]',
  },
  LeaseLeasesResponse: { header, leases: '2 LeaseId[]' },
} as const;

const CLUSTER = {
  Member: {
    ID: '1 uid',
    name: '2 string',
    peerURLs: '3 string[]',
    clientURLs: '4 string[]',
    isLearner: '5 bool',
  },
  MemberId: { ID: '1 uid' },
  MemberAddRequest: { peerURLs: '1 string[]', isLearner: '2 bool' },
  MemberAddResponse: { header, member: '2 Member', members: '3 Member[]' },
  MemberUpdateRequest: { ID: '1 uid', peerURLs: '2 string[]' },
  MemberListRequest: { linearizable: '1 bool' },
  MembersResponse: { header, members: '2 Member[]' },
} as const;

const MAINTENANCE = {
  StatusResponse: {
    header,
    version: '2 string',
    dbSize: '3 int',
    leader: '4 uid',
    raftIndex: '5 int',
    raftTerm: '6 int',
    raftAppliedIndex: '7 int',
    errors: '8 string[]',
    dbSizeInUse: '9 int',
    isLearner: '10 bool',
  },
  AlarmRequest: { action: '1 AlarmAction', memberID: '2 uid', alarm: '3 AlarmType' },
  AlarmMember: { memberID: '1 uid', alarm: '2 AlarmType' },
  AlarmResponse: { header, alarms: '2 AlarmMember[]' },
  HashKVRequest: { revision: '1 int' },
  HashKVResponse: { header, hash: '2 uint32', compact_revision: '3 int' },
  SnapshotResponse: { header, remaining_bytes: '2 int', blob: '3 bytes' },
  MoveLeaderRequest: { targetID: '1 uid' },
} as const;

const AUTH = {
  Permission: { permType: '1 PermissionType', key: '2 key', range_end: '3 key' },
  AuthStatusResponse: { header, enabled: '2 bool', authRevision: '3 int' },
  AuthenticateRequest: { name: '1 string', password: '2 string' },
  AuthenticateResponse: { header, token: '2 string' },
  /** For UserGet, UserDelete and RoleAdd. */
  AuthName: { name: '1 string' },
  /** For RoleGet and RoleDelete. */
  AuthRole: { role: '1 string' },
  UserAddOptions: { no_password: '1 bool' },
  AuthUserAddRequest: {
    name: '1 string',
    password: '2 string',
    options: '3 UserAddOptions',
    hashedPassword: '4 string',
  },
  AuthUserChangePasswordRequest: {
    name: '1 string',
    password: '2 string',
    hashedPassword: '3 string',
  },
  AuthUserGrantRoleRequest: { user: '1 string', role: '2 string' },
  AuthUserRevokeRoleRequest: { name: '1 string', role: '2 string' },
  AuthRoleGrantPermissionRequest: { name: '1 string', perm: '2 Permission' },
  AuthRoleRevokePermissionRequest: { role: '1 string', key: '2 key', range_end: '3 key' },
  AuthRoleGetResponse: { header, perm: '2 Permission[]' },
  /** For UserGet and RoleList. */
  AuthRolesResponse: { header, roles: '2 string[]' },
  AuthUserListResponse: { header, users: '2 string[]' },
} as const;

const LOCK_AND_ELECTION = {
  LockRequest: { name: '1 key', lease: '2 id' },
  LockResponse: { header, key: '2 key' },
  UnlockRequest: { key: '1 key' },
  LeaderKey: { name: '1 key', key: '2 key', rev: '3 int', lease: '4 id' },
  CampaignRequest: { name: '1 key', lease: '2 id', value: '3 bytes' },
  CampaignResponse: { header, leader: '2 LeaderKey' },
  ProclaimRequest: { leader: '1 LeaderKey', value: '2 bytes' },
  ResignRequest: { leader: '1 LeaderKey' },
  LeaderRequest: { name: '1 key' },
  LeaderResponse: { header, kv: '2 KeyValue' },
} as const;

/** gRPC's own, which etcd serves too. */
const HEALTH = {
  HealthCheckRequest: { service: '1 string' },
  HealthCheckResponse: { status: '1 ServingStatus' },
} as const;

export const MESSAGES = {
  ...COMMON,
  ...KV,
  ...WATCH,
  ...LEASE,
  ...CLUSTER,
  ...MAINTENANCE,
  ...AUTH,
  ...LOCK_AND_ELECTION,
  ...HEALTH,
};
