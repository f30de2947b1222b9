/** Turns kinds of value, and rows of the settings table, into flags. */
import { type Command, InvalidArgumentError, Option } from 'commander';
import { MAX_PEERS } from '../../machines/paxos/membership.ts';
import type { Access } from '../settings/access.ts';
import { CONFIG_FILE, ETCD_ENV } from '../settings/sources.ts';
import { type Row, variableOf } from '../settings/table.ts';
import { addresses, boolean, duration, type Kind } from '../settings/values.ts';
import { addAccessOptions } from './access.ts';

/** The first port of `quorate dev`, whose peers the client commands look for by default. */
export const DEV_PORT = 2378;

/** A flag whose value stays text, to be checked along with the variables and the file. */
export function settingOption({ name, kind, help, default: fallback }: Row): Option {
  const description = fallback === undefined ? help : `${help} (default: ${fallback})`;
  if (kind === boolean)
    return new Option(`--${name} [${kind.placeholder}]`, description).preset('true');
  return new Option(`--${name} <${kind.placeholder}>`, description);
}

/** Where else than in its flags a command finds a peer's settings. */
export function addSourceOptions(command: Command): Command {
  const help = "read etcd's variables too, such as ETCD_NAME";
  return command
    .option(`--${CONFIG_FILE} <FILE>`, "a file of settings, in JSON or in YAML like etcd's")
    .addOption(settingOption({ name: ETCD_ENV, kind: boolean, help }));
}

/** The flags that were given, by their names. */
export function givenFlags(command: Command): Record<string, string> {
  const flags = command.options.map((o) => [o.name(), command.getOptionValue(o.attributeName())]);
  return Object.fromEntries(flags.filter(([, value]) => typeof value === 'string'));
}

/** Reads a flag's value or an argument. */
export function checked<Value>(kind: Kind<Value>): (text: string) => Value {
  return (text) => {
    try {
      return kind.parse(text);
    } catch (error) {
      throw new InvalidArgumentError((error as Error).message);
    }
  };
}

/** A flag of the command itself, checked as it is read. */
export function checkedOption({ name, kind, help, default: fallback }: Row): Option {
  const option = new Option(`--${name} <${kind.placeholder}>`, help).argParser(checked(kind));
  return fallback === undefined ? option : option.default(kind.parse(fallback), fallback);
}

export interface ClientOptions {
  readonly endpoints: readonly string[];
  /** In milliseconds. */
  readonly commandTimeout: number;
  readonly access: Access;
}

/** The names are etcdctl's. */
export function addClientOptions(command: Command): Command {
  const rows: Row[] = [
    {
      name: 'endpoints',
      kind: addresses(MAX_PEERS),
      default: [1, 3, 5].map((offset) => `127.0.0.1:${DEV_PORT + offset}`).join(','),
      help: 'the client addresses of one or more peers',
    },
    {
      name: 'command-timeout',
      kind: duration(1),
      default: '5s',
      help: 'how long to keep trying',
    },
  ];
  for (const row of rows) command.addOption(checkedOption(row).env(variableOf(row.name)));
  return addAccessOptions(command);
}

export function examples(...lines: string[]): string {
  return `\nExamples:\n${lines.map((line) => `  ${line}`).join('\n')}`;
}
