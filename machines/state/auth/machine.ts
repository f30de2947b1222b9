/** The layer that keeps users and roles. Who may send it what is decided in authorize.ts. */
import { readString } from '../kv/bytes.ts';
import type { KeyRange } from '../kv/commands.ts';
import { KvError } from '../kv/errors.ts';
import { spanOf } from '../kv/tables.ts';
import type { StateMachine, Store, StoreReader } from '../state-machine.ts';
import { ROLES, type Role, readAuthStatus, saveAuthStatus, USERS, type User } from './accounts.ts';
import { checkAuthRequest } from './check.ts';
import {
  type AuthAnswers,
  type AuthCommand,
  type AuthQuery,
  type AuthStatus,
  type Permission,
  ROOT,
} from './commands.ts';

const MAX_USERS = 10_000;
const MAX_ROLES = 10_000;
const MAX_ROLES_OF_USER = 64;
export const MAX_PERMISSIONS_OF_ROLE = 256;

type Answer = AuthAnswers[AuthQuery['op']];

export const authMachine: StateMachine<AuthCommand, AuthStatus, AuthQuery, Answer> = {
  apply(command, store) {
    checkAuthRequest(command);
    const before = readAuthStatus(store);
    const isEnabled =
      command.op === 'enableAuth' || (before.isEnabled && command.op !== 'disableAuth');
    const status = { isEnabled, revision: before.revision + 1 };
    if (isEnabled && wouldUnseatRoot(command)) {
      throw new KvError(
        'root-needed',
        'while authentication is on, the user root must exist and have the role root',
      );
    }
    change(store, command, status.revision);
    saveAuthStatus(store, status);
    return status;
  },

  query(query, store) {
    checkAuthRequest(query);
    switch (query.op) {
      case 'authStatus':
        return readAuthStatus(store);
      case 'requireRoot':
        return undefined;
      case 'users':
        return USERS.names(store);
      case 'roles':
        return ROLES.names(store);
      case 'rolesOf':
        return requireUser(store, query.user).roles;
      case 'permissionsOf':
        return requireRole(store, query.role).permissions;
    }
  },
};

function wouldUnseatRoot(command: AuthCommand): boolean {
  if (command.op === 'deleteUser') return command.user === ROOT;
  if (command.op === 'deleteRole') return command.role === ROOT;
  return command.op === 'revokeRole' && command.user === ROOT && command.role === ROOT;
}

function change(store: Store, command: AuthCommand, revision: number): void {
  switch (command.op) {
    case 'enableAuth':
      checkRootExists(store);
      break;
    case 'disableAuth':
      break;
    case 'addUser':
      addUser(store, command.user, command.hash, revision);
      break;
    case 'setPassword':
      USERS.save(store, command.user, {
        ...requireUser(store, command.user),
        hash: readString(command.hash),
        passwordRevision: revision,
      });
      break;
    case 'deleteUser':
      requireUser(store, command.user);
      USERS.delete(store, command.user);
      break;
    case 'grantRole':
      grantRole(store, command.user, command.role);
      break;
    case 'revokeRole':
      if (revokeRole(store, command.user, command.role)) break;
      throw new KvError('role-not-granted', `the user ${command.user} lacks that role`);
    case 'addRole':
      addRole(store, command.role);
      break;
    case 'deleteRole':
      requireRole(store, command.role);
      ROLES.delete(store, command.role);
      for (const user of USERS.names(store)) revokeRole(store, user, command.role);
      break;
    case 'grantPermission':
      grantPermission(store, command.role, command);
      break;
    case 'revokePermission':
      revokePermission(store, command.role, command);
      break;
  }
}

function checkRootExists(store: StoreReader): void {
  const root = USERS.find(store, ROOT);
  if (!root) throw new KvError('no-root-user', 'there is no user root: add it first');
  if (root.roles.includes(ROOT)) return;
  throw new KvError('no-root-role', 'the user root lacks the role root: grant it first');
}

function addUser(store: Store, name: string, hash: Uint8Array | undefined, revision: number): void {
  if (name === '') throw new KvError('empty-user', 'a user needs a name');
  if (USERS.find(store, name)) throw new KvError('user-exists', `the user ${name} exists already`);
  checkRoom(USERS.count(store) + 1, MAX_USERS, 'users');
  const password = { hash: hash && readString(hash), passwordRevision: revision };
  USERS.save(store, name, { id: revision, ...password, roles: [] });
}

function addRole(store: Store, name: string): void {
  if (name === '') throw new KvError('empty-role', 'a role needs a name');
  if (ROLES.find(store, name)) throw new KvError('role-exists', `the role ${name} exists already`);
  checkRoom(ROLES.count(store) + 1, MAX_ROLES, 'roles');
  ROLES.save(store, name, { permissions: [] });
}

function grantRole(store: Store, name: string, role: string): void {
  const user = requireUser(store, name);
  if (role !== ROOT) requireRole(store, role);
  const roles = [...new Set([...user.roles, role])].sort();
  checkRoom(roles.length, MAX_ROLES_OF_USER, 'roles for one user');
  USERS.save(store, name, { ...user, roles });
}

/** Returns whether the user had the role. */
function revokeRole(store: Store, name: string, role: string): boolean {
  const user = requireUser(store, name);
  if (!user.roles.includes(role)) return false;
  USERS.save(store, name, { ...user, roles: user.roles.filter((each) => each !== role) });
  return true;
}

/** It takes the place of any permission for the very same range. */
function grantPermission(store: Store, role: string, { type, key, end }: Permission): void {
  const permission = { type, key, ...(end && { end }) };
  const others = without(requireRole(store, role), permission);
  const { from, to } = spanOf(permission);
  if (from === to || to === '\0') {
    throw new KvError('bad-request', 'the permission covers no key: check its key and its end');
  }
  checkRoom(others.length + 1, MAX_PERMISSIONS_OF_ROLE, 'permissions for one role');
  const place = others.findLastIndex((other) => other.key <= key) + 1;
  ROLES.save(store, role, { permissions: others.toSpliced(place, 0, permission) });
}

function revokePermission(store: Store, name: string, range: KeyRange): void {
  const role = requireRole(store, name);
  const permissions = without(role, range);
  if (permissions.length === role.permissions.length) {
    throw new KvError('permission-not-granted', `${name} has no permission for that very range`);
  }
  ROLES.save(store, name, { permissions });
}

function without({ permissions }: Role, { key, end = '' }: KeyRange): Permission[] {
  return permissions.filter((each) => each.key !== key || (each.end ?? '') !== end);
}

function requireUser(store: StoreReader, name: string): User {
  const user = USERS.find(store, name);
  if (user) return user;
  throw new KvError('user-not-found', `there is no user ${name}`);
}

function requireRole(store: StoreReader, name: string): Role {
  const role = ROLES.find(store, name);
  if (role) return role;
  throw new KvError('role-not-found', `there is no role ${name}`);
}

function checkRoom(count: number, limit: number, what: string): void {
  if (count > limit) throw new KvError('bad-request', `the limit is ${limit} ${what}: remove some`);
}
