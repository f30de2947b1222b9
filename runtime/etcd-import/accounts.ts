/** Copies etcd's roles and users. Its API gives out no password, nor the hash of one. */
import { hashPassword } from '../../actors/auth/passwords.ts';
import type { StateStore } from '../../actors/storage/state/state-store.ts';
import type { AccessType, AuthCommand } from '../../machines/state/auth/commands.ts';
import { authMachine } from '../../machines/state/auth/machine.ts';
import { KvError } from '../../machines/state/kv/errors.ts';
import type { Login } from '../settings/access.ts';
import type { EtcdClient } from './client.ts';

const MAX_NAMES_SHOWN = 20;

export interface Accounts {
  readonly roles: number;
  readonly users: number;
  readonly notes: readonly string[];
}

export async function copyAccounts(
  etcd: EtcdClient,
  store: StateStore,
  login: Login | undefined,
): Promise<Accounts> {
  const isEnabled = await etcd.logIn();
  const notes: string[] = [];
  /** Whatever is left out only takes rights away. */
  const attempt = (what: string, command: AuthCommand): boolean => {
    try {
      store.atomically(() => authMachine.apply(command, store));
      return true;
    } catch (error) {
      if (!(error instanceof KvError)) throw error;
      notes.push(`Not carried: ${what}, because ${error.message}.`);
      return false;
    }
  };

  const counts = { roles: 0, users: 0 };
  for (const role of (await etcd.call('Auth/RoleList', {})).roles ?? []) {
    if (!attempt(`the role ${role}`, { op: 'addRole', role })) continue;
    counts.roles++;
    const { perm = [] } = await etcd.call('Auth/RoleGet', { role });
    for (const { permType = 'READ', key = '', rangeEnd: end } of perm) {
      const type = permType.toLowerCase() as AccessType;
      const what = `the permission of ${role} for ${JSON.stringify(key.slice(0, 80))}`;
      attempt(what, { op: 'grantPermission', role, type, key, end });
    }
  }

  const lacking: string[] = [];
  for (const user of (await etcd.call('Auth/UserList', {})).users ?? []) {
    // With authentication off, etcd has not checked the password.
    const isKnown = isEnabled && user === login?.user;
    const hash = isKnown ? await hashPassword(login.password) : undefined;
    if (!attempt(`the user ${user}`, { op: 'addUser', user, hash })) continue;
    counts.users++;
    if (!hash) lacking.push(user);
    for (const role of (await etcd.call('Auth/UserGet', { name: user })).roles ?? []) {
      attempt(`the role ${role} of ${user}`, { op: 'grantRole', user, role });
    }
  }
  if (lacking.length > 0) {
    const more = lacking.length > MAX_NAMES_SHOWN ? ' and others' : '';
    notes.push(
      `Not carried: the passwords of ${lacking.slice(0, MAX_NAMES_SHOWN).join(', ')}${more}, which etcd ` +
        'does not give out. Set them with "quorate user passwd". Logins by certificate need none.',
    );
  }
  if (isEnabled) {
    authMachine.apply({ op: 'enableAuth' }, store);
    notes.push('Authentication stays on. Log in to the new cluster as you did for this command.');
  }
  return { ...counts, notes };
}
