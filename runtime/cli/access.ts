/** The flags for TLS and login that every client command takes. The names are etcdctl's. */
import { createInterface } from 'node:readline';
import { Writable } from 'node:stream';
import { type Command, Option } from 'commander';
import { type Access, splitLogin } from '../settings/access.ts';
import { asksForTls } from '../settings/address.ts';
import { readCertificates } from '../settings/certificates.ts';
import { variableOf } from '../settings/table.ts';
import { CommandError } from './exit.ts';

const FLAGS = {
  cacert: ['FILE', "use TLS, and trust this authority for the peers' certificates"],
  cert: ['FILE', 'use TLS, and show this client certificate'],
  key: ['FILE', 'the private key of --cert'],
  user: ['NAME[:PASSWORD]', 'log in as this user'],
  password: ['TEXT', 'the password of --user (default: ask for it)'],
} as const;

type Flags = Partial<Record<keyof typeof FLAGS, string>>;

/** The command's action finds the outcome in its options, as `access`. */
export function addAccessOptions(command: Command): Command {
  for (const [name, [placeholder, help]] of Object.entries(FLAGS)) {
    command.addOption(new Option(`--${name} <${placeholder}>`, help).env(variableOf(name)));
  }
  let isHttps = false;
  for (const event of ['option:endpoints', 'optionEnv:endpoints']) {
    command.on(event, (text: string) => {
      isHttps = asksForTls(text);
    });
  }
  return command.hook('preAction', async () => {
    // An empty flag counts as unset, like an empty variable.
    const given = Object.entries(command.opts()).filter(([, value]) => value !== '');
    command.setOptionValue('access', await accessOf(Object.fromEntries(given), isHttps));
  });
}

async function accessOf(flags: Flags, isHttps: boolean): Promise<Access> {
  const certificates = readCertificates({
    ca: ['--cacert', flags.cacert],
    cert: ['--cert', flags.cert],
    key: ['--key', flags.key],
  });
  const tls = isHttps || certificates.ca || certificates.cert ? certificates : undefined;
  const { user, password } = splitLogin(flags.user, flags.password);
  if (!user) return { tls };
  const remedy = `set ${variableOf('password')}, or give --user NAME:PASSWORD`;
  return { tls, login: { user, password: password ?? (await askSecret('Password: ', remedy)) } };
}

/** Reads a line from the terminal, and shows none of it. */
export function askSecret(prompt: string, remedy: string): Promise<string> {
  if (!process.stdin.isTTY) {
    throw new CommandError('usage', `there is no terminal to ask for a password: ${remedy}`);
  }
  const output = new Writable({ write: (_chunk, _encoding, done) => done() });
  const reader = createInterface({ input: process.stdin, output, terminal: true, historySize: 0 });
  process.stderr.write(prompt);
  return new Promise<string>((resolve, reject) => {
    reader.once('line', resolve);
    reader.once('close', () => reject(new CommandError('usage', 'no password was given')));
  }).finally(() => {
    reader.close();
    process.stderr.write('\n');
  });
}
