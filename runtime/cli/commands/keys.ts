/** `get`, `put`, `del` and `watch`. */
import type { Command, Option } from 'commander';
import { HIGHEST_LIMITS } from '../../../machines/state/kv/limits.ts';
import type { Entry, WatchEvent } from '../../client/types.ts';
import { integer } from '../../settings/values.ts';
import {
  addKeyCommand,
  addRangeCommand,
  decodeArgument,
  jsonOf,
  type KeyFlags,
  keysOf,
  printBytes,
  printEach,
  withClient,
} from '../client.ts';
import { CommandError } from '../exit.ts';
import { readInput, withoutLineBreak } from '../input.ts';
import { checkedOption, examples } from '../options.ts';
import { stopSignal } from '../signals.ts';
import { print, printJson, tell } from '../terminal.ts';

interface Flags extends KeyFlags {
  readonly rev?: number;
  readonly limit?: number;
  readonly keysOnly?: boolean;
  readonly countOnly?: boolean;
  readonly raw?: boolean;
}

export function addKeyCommands(program: Command): void {
  addRangeCommand(program, 'get')
    .description("Print a key's value, or the keys and values of a range.")
    .addOption(positive('rev', 'read as of this revision'))
    .addOption(positive('limit', 'print at most this many keys'))
    .option('--keys-only', 'leave out the values')
    .option('--count-only', 'print how many keys there are')
    .option('--raw', "print one key's value with no line break after it")
    .addHelpText('after', examples('quorate get greeting', 'quorate get --prefix users/ --json'))
    .action(get);

  addKeyCommand(program, 'put')
    .description("Set a key's value.")
    .argument('<key>')
    .argument('[value]', 'read from standard input if left out, less one final line break')
    .option('--raw', 'keep every byte of standard input')
    .showHelpAfterError('(quote a value that has spaces, or add --help for usage)')
    .addHelpText(
      'after',
      examples(
        'quorate put greeting "hello, world"',
        'quorate put logo --raw < logo.png',
        'quorate put n -- -1',
      ),
    )
    .action(put);

  addRangeCommand(program, 'del')
    .description('Delete a key, or a range.')
    .addHelpText('after', examples('quorate del greeting', 'quorate del --prefix users/'))
    .action(del);

  addRangeCommand(program, 'watch')
    .description('Print each change to a key or a range, until stopped.')
    .addOption(positive('rev', 'start at this revision, not at the next'))
    .addHelpText('after', examples('quorate watch greeting', 'quorate watch --prefix "" --json'))
    .action(watch);
}

function positive(name: string, help: string): Option {
  return checkedOption({ name, help, kind: integer(1, Number.MAX_SAFE_INTEGER) });
}

function get(key: string, end: string | undefined, flags: Flags): Promise<void> {
  const keys = keysOf(key, end, flags);
  const { rev: revision, limit, keysOnly, countOnly, json, raw } = flags;
  const isOne = keys instanceof Buffer;
  if (raw && (!isOne || json || keysOnly || countOnly || flags.encoding !== 'utf8')) {
    throw new CommandError('usage', "--raw prints one key's value, in no other format");
  }
  function show(entry: Entry): void {
    if (json) printJson(jsonOf(entry, flags));
    else if (raw && !process.stdout.isTTY) process.stdout.write(entry.value);
    else {
      if (!isOne || keysOnly) printBytes(entry.key, flags);
      if (!keysOnly) printBytes(entry.value, flags);
    }
  }
  return withClient(flags, async (db) => {
    if (countOnly) {
      const count = await db.count(keys, { revision });
      return json ? printJson({ count }) : print(String(count));
    }
    if (!isOne) return printEach(db.range(keys, { revision, limit, keysOnly }), show);
    const [entry] = (await db.page(keys, { revision, keysOnly })).entries;
    if (!entry) throw notFound(key);
    show(entry);
  });
}

async function put(key: string, text: string | undefined, flags: Flags): Promise<void> {
  const bytes = keysOf(key, undefined, flags) as Buffer;
  const value = text === undefined ? await readValue(flags) : decodeArgument(text, flags);
  if (bytes.length + value.length > HIGHEST_LIMITS.maxRequestBytes) {
    throw new CommandError(
      'usage',
      'a key and its value may take 1.5 MiB together, or up to 32 MiB with --max-request-bytes',
    );
  }
  await withClient(flags, async (db) => {
    const result = await db.put(bytes, value);
    if (flags.json) printJson(result);
  });
}

function del(key: string, end: string | undefined, flags: Flags): Promise<void> {
  const keys = keysOf(key, end, flags);
  const isOne = keys instanceof Buffer;
  return withClient(flags, async (db) => {
    const result = await db.delete(keys);
    if (isOne && result.deleted === 0) throw notFound(key);
    if (flags.json) printJson(result);
    else if (!isOne) print(String(result.deleted));
  });
}

function watch(key: string, end: string | undefined, flags: Flags): Promise<void> {
  const keys = keysOf(key, end, flags);
  function show(event: WatchEvent): void {
    if (flags.json) printJson({ type: event.type, ...jsonOf(event, flags) });
    else {
      print(event.type.toUpperCase());
      for (const bytes of [event.key, event.value]) printBytes(bytes, flags);
    }
  }
  return withClient(flags, async (db) => {
    const events = await db.watch(keys, { from: flags.rev });
    void stopSignal().then(() => events.close());
    tell(`Watching from revision ${events.revision + 1}.`);
    await printEach(events, show);
  });
}

function notFound(key: string): CommandError {
  return new CommandError('notFound', `key not found: ${key}`);
}

async function readValue({ raw }: Flags): Promise<Buffer> {
  if (process.stdin.isTTY) tell('Type the value, then Enter and Ctrl-D.');
  const input = await readInput();
  return raw ? input : withoutLineBreak(input);
}
