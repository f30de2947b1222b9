/** The Auth service. */
import type { Authenticator } from '../../../../actors/auth/authenticator.ts';
import { checkAuthRequest } from '../../../../machines/state/auth/check.ts';
import type {
  AccessType,
  AuthAnswers,
  AuthCommand,
  AuthQuery,
  Permission,
} from '../../../../machines/state/auth/commands.ts';
import type { Call, Method } from '../calls/call.ts';
import { unary } from '../calls/method.ts';
import { malformed, unimplemented } from '../errors.ts';
import type { Enum, Message, MessageName } from '../schema.ts';

type AnyCall = Pick<Call<object>, 'access' | 'ask'>;

export const AUTH_METHODS: readonly Method[] = [
  unary(
    'Auth/Authenticate',
    'auth/authenticate',
    ['AuthenticateRequest', 'AuthenticateResponse'],
    async ({ name = '', password = '' }, call) => {
      const token = await authenticatorOf(call).issueToken(name, password);
      call.reply({ header: call.header(), token });
    },
  ),
  unary('Auth/AuthStatus', 'auth/status', ['Empty', 'AuthStatusResponse'], async (_, call) => {
    const { isEnabled, revision } = await read(call, { op: 'authStatus' });
    // etcd counts from 1.
    call.reply({ header: call.header(), enabled: isEnabled, authRevision: revision + 1 });
  }),
  change('AuthEnable', 'enable', 'Empty', () => ({ op: 'enableAuth' })),
  change('AuthDisable', 'disable', 'Empty', () => ({ op: 'disableAuth' })),

  change('UserAdd', 'user/add', 'AuthUserAddRequest', async (request, call) => ({
    op: 'addUser',
    user: request.name ?? '',
    hash: request.options?.noPassword ? undefined : await hashOf(call, request),
  })),
  change(
    'UserChangePassword',
    'user/changepw',
    'AuthUserChangePasswordRequest',
    async (request, call) => ({
      op: 'setPassword',
      user: request.name ?? '',
      hash: await hashOf(call, request),
    }),
  ),
  change('UserDelete', 'user/delete', 'AuthName', ({ name = '' }) => ({
    op: 'deleteUser',
    user: name,
  })),
  change('UserGrantRole', 'user/grant', 'AuthUserGrantRoleRequest', ({ user = '', role = '' }) => ({
    op: 'grantRole',
    user,
    role,
  })),
  change(
    'UserRevokeRole',
    'user/revoke',
    'AuthUserRevokeRoleRequest',
    ({ name = '', role = '' }) => ({
      op: 'revokeRole',
      user: name,
      role,
    }),
  ),
  unary(
    'Auth/UserGet',
    'auth/user/get',
    ['AuthName', 'AuthRolesResponse'],
    async ({ name = '' }, call) => {
      const roles = await read(call, { op: 'rolesOf', user: name });
      call.reply({ header: call.header(), roles });
    },
  ),
  unary('Auth/UserList', 'auth/user/list', ['Empty', 'AuthUserListResponse'], async (_, call) => {
    const users = await read(call, { op: 'users' });
    call.reply({ header: call.header(), users });
  }),

  change('RoleAdd', 'role/add', 'AuthName', ({ name = '' }) => ({ op: 'addRole', role: name })),
  change('RoleDelete', 'role/delete', 'AuthRole', ({ role = '' }) => ({ op: 'deleteRole', role })),
  change(
    'RoleGrantPermission',
    'role/grant',
    'AuthRoleGrantPermissionRequest',
    ({ name = '', perm = {} }) => ({
      op: 'grantPermission',
      role: name,
      type: (perm.permType ?? 'READ').toLowerCase() as AccessType,
      key: perm.key ?? '',
      end: perm.rangeEnd,
    }),
  ),
  change(
    'RoleRevokePermission',
    'role/revoke',
    'AuthRoleRevokePermissionRequest',
    ({ role = '', key = '', rangeEnd }) => ({
      op: 'revokePermission',
      role,
      key,
      end: rangeEnd,
    }),
  ),
  unary(
    'Auth/RoleGet',
    'auth/role/get',
    ['AuthRole', 'AuthRoleGetResponse'],
    async ({ role = '' }, call) => {
      const permissions = await read(call, { op: 'permissionsOf', role });
      call.reply({ header: call.header(), perm: permissions.map(permissionOf) });
    },
  ),
  unary('Auth/RoleList', 'auth/role/list', ['Empty', 'AuthRolesResponse'], async (_, call) => {
    const roles = await read(call, { op: 'roles' });
    call.reply({ header: call.header(), roles });
  }),
];

/** A method that is one command, and answers with a header alone. */
function change<In extends MessageName>(
  name: string,
  route: string,
  request: In,
  translate: (request: Message<In>, call: AnyCall) => AuthCommand | Promise<AuthCommand>,
): Method {
  return unary(
    `Auth/${name}`,
    `auth/${route}`,
    [request, 'HeaderResponse'],
    async (asked, call) => {
      const command = await translate(asked, call);
      checkAuthRequest(command);
      if (call.isOpen) call.submit('command', command, () => call.reply({ header: call.header() }));
    },
  );
}

function read<Query extends AuthQuery>(
  call: AnyCall,
  query: Query,
): Promise<AuthAnswers[Query['op']]> {
  return call.ask('query', query);
}

async function hashOf(
  call: AnyCall,
  { password = '', hashedPassword }: Message<'AuthUserChangePasswordRequest'>,
): Promise<Uint8Array> {
  if (hashedPassword)
    throw malformed("etcd's hashes are bcrypt, and ours scrypt: send the password");
  // A hash is costly, so none is made for a caller who could not use it.
  await read(call, { op: 'requireRoot' });
  return authenticatorOf(call).hash(password);
}

function authenticatorOf({ access }: AnyCall): Authenticator {
  if (!access.authenticator) throw unimplemented('this port has no users');
  return access.authenticator;
}

function permissionOf({ type, key, end }: Permission): Message<'Permission'> {
  return { permType: type.toUpperCase() as Enum<'PermissionType'>, key, rangeEnd: end };
}
