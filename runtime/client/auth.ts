/** Users, roles and permissions. A password is hashed here, so only its hash leaves this process. */
import { hashPassword } from '../../actors/auth/passwords.ts';
import { checkAuthRequest } from '../../machines/state/auth/check.ts';
import type { AuthAnswers, AuthCommand, AuthQuery } from '../../machines/state/auth/commands.ts';
import { encode } from '../../transport/codec.ts';
import { RefusedError } from './errors.ts';
import { type Requests, refusing } from './requests.ts';
import { prefixRange, rangeOf } from './translate.ts';
import type { Auth, CallOptions, Permission } from './types.ts';

export function createAuth(requests: Requests): Auth {
  function submit(
    kind: 'command' | 'query',
    request: AuthCommand | AuthQuery,
    options?: CallOptions,
  ): Promise<unknown> {
    refusing(() => checkAuthRequest(request), request);
    return requests.submit(kind, encode(request), options);
  }

  async function write(command: AuthCommand, options?: CallOptions): Promise<void> {
    await submit('command', command, options);
  }

  async function read<Query extends AuthQuery>(
    query: Query,
    options?: CallOptions,
  ): Promise<AuthAnswers[Query['op']]> {
    return (await submit('query', query, options)) as AuthAnswers[Query['op']];
  }

  return {
    enable: (options) => write({ op: 'enableAuth' }, options),
    disable: (options) => write({ op: 'disableAuth' }, options),
    isEnabled: async (options) => (await read({ op: 'authStatus' }, options)).isEnabled,
    addUser: async (user, password, options) =>
      write(
        { op: 'addUser', user, hash: password === null ? undefined : await hashOf(password) },
        options,
      ),
    setPassword: async (user, password, options) =>
      write({ op: 'setPassword', user, hash: await hashOf(password) }, options),
    deleteUser: (user, options) => write({ op: 'deleteUser', user }, options),
    users: (options) => read({ op: 'users' }, options),
    rolesOf: (user, options) => read({ op: 'rolesOf', user }, options),
    grantRole: (user, role, options) => write({ op: 'grantRole', user, role }, options),
    revokeRole: (user, role, options) => write({ op: 'revokeRole', user, role }, options),
    addRole: (role, options) => write({ op: 'addRole', role }, options),
    deleteRole: (role, options) => write({ op: 'deleteRole', role }, options),
    roles: (options) => read({ op: 'roles' }, options),
    permissionsOf: async (role, options) =>
      (await read({ op: 'permissionsOf', role }, options)).map(permissionOf),
    grantPermission: async (role, type, keys, options) =>
      write({ op: 'grantPermission', role, type, ...rangeOf(keys) }, options),
    revokePermission: async (role, keys, options) =>
      write({ op: 'revokePermission', role, ...rangeOf(keys) }, options),
  };
}

function hashOf(password: string): Promise<Uint8Array> {
  return hashPassword(password).catch(({ message }: Error) => {
    throw new RefusedError('bad-request', message);
  });
}

function permissionOf({ type, key, end }: AuthAnswers['permissionsOf'][number]): Permission {
  const from = Buffer.from(key, 'latin1');
  if (!end) return { type, keys: from };
  if (end === '\0') return { type, keys: { from } };
  if (end === prefixRange(key).end) return { type, keys: { prefix: from } };
  return { type, keys: { from, to: Buffer.from(end, 'latin1') } };
}
