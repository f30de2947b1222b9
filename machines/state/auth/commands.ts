/** The requests and results of the layer of users and roles: plain data, with etcd's meanings. */
import type { KeyRange } from '../kv/commands.ts';

/** The user that must exist, and the role that may do anything. */
export const ROOT = 'root';

export const ACCESS_TYPES = ['read', 'write', 'readwrite'] as const;
export type AccessType = (typeof ACCESS_TYPES)[number];

export interface Permission extends KeyRange {
  readonly type: AccessType;
}

/** Its format, a salt and a hash. The format fixes the cost, so no client can choose one. */
export const PASSWORD_HASH = { format: 1, saltBytes: 16, bytes: 49 } as const;

type Op<Name extends string, Fields = unknown> = Readonly<{ op: Name } & Fields>;

export type AuthCommand =
  | Op<'enableAuth'>
  | Op<'disableAuth'>
  /** With no hash, the user can be known only by a certificate. */
  | Op<'addUser', { user: string; hash?: Uint8Array }>
  | Op<'setPassword', { user: string; hash: Uint8Array }>
  | Op<'deleteUser', { user: string }>
  | Op<'grantRole', { user: string; role: string }>
  | Op<'revokeRole', { user: string; role: string }>
  | Op<'addRole', { role: string }>
  | Op<'deleteRole', { role: string }>
  | Op<'grantPermission', { role: string } & Permission>
  | Op<'revokePermission', { role: string } & KeyRange>;

export interface AuthStatus {
  readonly isEnabled: boolean;
  /** It rises with each change to users and roles, apart from the revision of the keys. */
  readonly revision: number;
}

export interface AuthAnswers {
  authStatus: AuthStatus;
  /** Answers nothing, but only the root role may ask. Administration outside the log does so first. */
  requireRoot: undefined;
  users: readonly string[];
  roles: readonly string[];
  rolesOf: readonly string[];
  permissionsOf: readonly Permission[];
}

export type AuthQuery =
  | Op<'authStatus'>
  | Op<'requireRoot'>
  | Op<'users'>
  | Op<'roles'>
  | Op<'rolesOf', { user: string }>
  | Op<'permissionsOf', { role: string }>;

export type AuthRequest = AuthCommand | AuthQuery;

export const AUTH_COMMANDS = [
  'enableAuth',
  'disableAuth',
  'addUser',
  'setPassword',
  'deleteUser',
  'grantRole',
  'revokeRole',
  'addRole',
  'deleteRole',
  'grantPermission',
  'revokePermission',
] as const satisfies AuthCommand['op'][];

export const AUTH_QUERIES = [
  'authStatus',
  'requireRoot',
  'users',
  'roles',
  'rolesOf',
  'permissionsOf',
] as const satisfies AuthQuery['op'][];

/** The caller is not known, or may not do this. */
export const DENIALS = ['unauthenticated', 'invalid-token', 'permission-denied'] as const;
export type Denial = (typeof DENIALS)[number];

export type AuthErrorCode =
  | Denial
  | 'auth-failed'
  | 'auth-not-enabled'
  | 'empty-user'
  | 'empty-role'
  | 'user-exists'
  | 'user-not-found'
  | 'role-exists'
  | 'role-not-found'
  | 'role-not-granted'
  | 'permission-not-granted'
  | 'no-root-user'
  | 'no-root-role'
  | 'root-needed';
