/** What the commands that use the client share: connecting, naming keys, and printing entries. */
import { isUtf8 } from 'node:buffer';
import { type Command, Option } from 'commander';
import { QuorateError, UnavailableError, UnknownOutcomeError } from '../client/errors.ts';
import type { Entry, Keys, KeyValue } from '../client/types.ts';
import { CommandError, type EXIT } from './exit.ts';
import { addClientOptions, type ClientOptions } from './options.ts';
import { printValue } from './terminal.ts';

const UNREACHED =
  'Check that most of the peers are running, and that --endpoints has their client addresses.';

export interface KeyFlags extends ClientOptions {
  readonly encoding: 'utf8' | 'hex' | 'base64';
  readonly json?: boolean;
  readonly prefix?: boolean;
}

export function addKeyCommand(program: Command, name: string): Command {
  const encoding = new Option('--encoding <NAME>', 'of keys and values, in arguments and output');
  return addClientOptions(program.command(name))
    .addOption(encoding.choices(['utf8', 'hex', 'base64']).default('utf8'))
    .option('--json', 'print one JSON object a line');
}

export function addRangeCommand(program: Command, name: string): Command {
  return addKeyCommand(program, name)
    .argument('<key>')
    .argument('[end]', 'take the keys from <key> up to, but not including, this one')
    .option('--prefix', 'take the keys that start with <key>');
}

export function decodeArgument(text: string, { encoding }: KeyFlags): Buffer {
  const bytes = Buffer.from(text, encoding);
  // Node.js skips what it cannot decode, which could turn a prefix into a far shorter one.
  const plain = (each: string): string => each.toLowerCase().replace(/=+$/, '');
  if (encoding === 'utf8' || plain(bytes.toString(encoding)) === plain(text)) return bytes;
  throw new CommandError('usage', `${JSON.stringify(text.slice(0, 80))} is not ${encoding}`);
}

/** A Buffer if it is one key. */
export function keysOf(key: string, end: string | undefined, flags: KeyFlags): Keys {
  const from = decodeArgument(key, flags);
  if (flags.prefix && end !== undefined) {
    throw new CommandError('usage', 'give either an end or --prefix, not both');
  }
  if (flags.prefix) return { prefix: from };
  if (end !== undefined) return { from, to: decodeArgument(end, flags) };
  if (from.length === 0) throw new CommandError('usage', 'a key cannot be empty');
  return from;
}

export async function withClient(
  { endpoints, commandTimeout, access }: ClientOptions,
  work: (db: KeyValue) => Promise<void>,
): Promise<void> {
  const { connect } = await import('../client/connect.ts');
  let db: KeyValue | undefined;
  try {
    db = await connect(endpoints, { timeoutMs: commandTimeout, tls: access.tls, ...access.login });
    await work(db);
  } catch (error) {
    if (!(error instanceof QuorateError)) throw error;
    const remedy = !db && error.code === 'timeout' ? `\n${UNREACHED}` : '';
    throw new CommandError(exitOf(error), error.message + remedy);
  } finally {
    await db?.close();
  }
}

function exitOf(error: QuorateError): keyof typeof EXIT {
  if (error instanceof UnknownOutcomeError) return 'unknown';
  return error instanceof UnavailableError ? 'unavailable' : 'failed';
}

export function printBytes(bytes: Buffer, { encoding }: KeyFlags): void {
  printValue(encoding === 'utf8' ? bytes : Buffer.from(bytes.toString(encoding)));
}

/** An entry that is not UTF-8 is given in base64, and says so. */
export function jsonOf(entry: Entry, flags: KeyFlags): object {
  const { key, value, createRevision, modRevision, version, lease } = entry;
  const fits = flags.encoding !== 'utf8' || (isUtf8(key) && isUtf8(value));
  const encoding = fits ? flags.encoding : 'base64';
  const texts = { key: key.toString(encoding), value: value.toString(encoding), encoding };
  return { ...texts, createRevision, modRevision, version, lease: String(lease) };
}

/** Prints no faster than the output is read, and stops when its reader has gone. */
export async function printEach<Item>(
  items: AsyncIterable<Item>,
  print: (item: Item) => void,
): Promise<void> {
  for await (const item of items) {
    print(item);
    // An empty write completes, or fails, when those before it have.
    if (await new Promise((resolve) => process.stdout.write('', resolve))) return;
  }
}
