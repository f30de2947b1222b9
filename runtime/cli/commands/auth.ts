/** `user`, `role` and `auth`, whose subcommands are etcdctl's. */
import { Argument, type Command } from 'commander';
import { ACCESS_TYPES, type AccessType, ROOT } from '../../../machines/state/auth/commands.ts';
import type { Auth, Keys, Permission } from '../../client/types.ts';
import { askSecret } from '../access.ts';
import { addKeyCommand, decodeArgument, type KeyFlags, keysOf, withClient } from '../client.ts';
import { CommandError } from '../exit.ts';
import { readInput, withoutLineBreak } from '../input.ts';
import { examples } from '../options.ts';
import { print, printJson } from '../terminal.ts';

interface Flags extends KeyFlags {
  readonly fromKey?: boolean;
  readonly withoutPassword?: boolean;
}

type Work = (auth: Auth, args: string[], flags: Flags) => Promise<void>;

const NEW_PASSWORD = 'Type the password when asked, or pipe it in.';

export function addAuthCommands(program: Command): void {
  addUserCommands(program.command('user').description('Manage users.'));
  addRoleCommands(program.command('role').description('Manage roles and their permissions.'));

  const auth = program.command('auth').description('Turn authentication on or off.');
  subcommand(auth, 'enable', 'Require a login. First run `user add root`.', async (auth) => {
    await auth.grantRole(ROOT, ROOT);
    await auth.enable();
  });
  subcommand(auth, 'disable', 'Let anyone do anything.', (auth) => auth.disable());
  subcommand(auth, 'status', 'Say whether a login is required.', async (auth, _, { json }) => {
    const isEnabled = await auth.isEnabled();
    if (json) printJson({ isEnabled });
    else print(`Authentication is ${isEnabled ? 'on' : 'off'}.`);
  });
  auth.addHelpText('after', examples('quorate user add root', 'quorate auth enable'));
}

function addUserCommands(user: Command): void {
  subcommand(user, 'add <user>', `Add a user. ${NEW_PASSWORD}`, async (auth, [name = ''], flags) =>
    auth.addUser(name, flags.withoutPassword ? null : await readNewPassword()),
  ).option('--without-password', 'let it be known only by a client certificate');
  subcommand(
    user,
    'passwd <user>',
    `Change a password. ${NEW_PASSWORD}`,
    async (auth, [name = '']) => auth.setPassword(name, await readNewPassword()),
  );
  subcommand(user, 'delete <user>', 'Delete a user.', (auth, [name = '']) => auth.deleteUser(name));
  subcommand(user, 'list', 'List the users.', async (auth, _, flags) =>
    printNames('user', await auth.users(), flags),
  );
  subcommand(user, 'get <user>', "List a user's roles.", async (auth, [name = ''], flags) =>
    printNames('role', await auth.rolesOf(name), flags),
  );
  subcommand(
    user,
    'grant-role <user> <role>',
    'Give a user a role.',
    (auth, [name = '', role = '']) => auth.grantRole(name, role),
  );
  subcommand(
    user,
    'revoke-role <user> <role>',
    'Take a role away.',
    (auth, [name = '', role = '']) => auth.revokeRole(name, role),
  );
  user.addHelpText(
    'after',
    examples('quorate user add alice', 'quorate user grant-role alice app'),
  );
}

function addRoleCommands(role: Command): void {
  subcommand(role, 'add <role>', 'Add a role.', (auth, [name = '']) => auth.addRole(name));
  subcommand(role, 'delete <role>', 'Delete a role.', (auth, [name = '']) => auth.deleteRole(name));
  subcommand(role, 'list', 'List the roles.', async (auth, _, flags) =>
    printNames('role', await auth.roles(), flags),
  );
  subcommand(role, 'get <role>', "List a role's permissions.", async (auth, [name = ''], flags) => {
    for (const permission of await auth.permissionsOf(name)) printPermission(permission, flags);
  });
  const grant = subcommand(
    role,
    'grant-permission <role>',
    'Let a role read or write some keys.',
    (auth, [name = '', type, ...range], flags) =>
      auth.grantPermission(name, type as AccessType, rangeOf(range, flags)),
  ).addArgument(new Argument('<type>').choices(ACCESS_TYPES));
  const revoke = subcommand(
    role,
    'revoke-permission <role>',
    'Take back the permission for exactly these keys.',
    (auth, [name = '', ...range], flags) => auth.revokePermission(name, rangeOf(range, flags)),
  );
  for (const command of [grant, revoke]) {
    command
      .arguments('<key> [end]')
      .option('--prefix', 'the keys that start with <key>')
      .option('--from-key', 'the keys from <key> on');
  }
  role.addHelpText(
    'after',
    examples('quorate role add app', 'quorate role grant-permission app readwrite app/ --prefix'),
  );
}

function subcommand(parent: Command, usage: string, description: string, work: Work): Command {
  const command = addKeyCommand(parent, usage).description(description);
  return command.action(() => {
    const flags = command.opts<Flags>();
    return withClient(flags, ({ auth }) => work(auth, command.args, flags));
  });
}

function rangeOf([key = '', end]: string[], flags: Flags): Keys {
  if (!flags.fromKey) return keysOf(key, end, flags);
  if (flags.prefix || end !== undefined) {
    throw new CommandError('usage', 'give only one of an end, --prefix and --from-key');
  }
  return { from: decodeArgument(key, flags) };
}

async function readNewPassword(): Promise<string> {
  const remedy = 'give it on standard input';
  const { isTTY } = process.stdin;
  const password = isTTY
    ? await askSecret('New password: ', remedy)
    : new TextDecoder().decode(withoutLineBreak(await readInput()));
  if (password === '') throw new CommandError('usage', 'the new password is empty');
  if (!isTTY || password === (await askSecret('Once more: ', remedy))) return password;
  throw new CommandError('usage', 'the two passwords differ');
}

function printNames(field: string, names: readonly string[], { json }: Flags): void {
  for (const name of names) {
    if (json) printJson({ [field]: name });
    else print(name);
  }
}

function printPermission({ type, keys }: Permission, { json, encoding }: Flags): void {
  const parts = Object.entries(keys instanceof Uint8Array ? { key: keys } : keys).map(
    ([part, bytes]) => [part, (bytes as Buffer).toString(encoding)],
  );
  if (json) printJson({ type, ...Object.fromEntries(parts) });
  else print([type, ...parts.map(([part, key]) => `${part} ${JSON.stringify(key)}`)].join(' '));
}
