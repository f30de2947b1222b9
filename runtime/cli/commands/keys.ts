/** `get`, `put` and `del`, over the line protocol. */
import type { Command } from 'commander';
import { MAX_REQUEST_BYTES } from '../../../actors/service.ts';
import { CR, fitsOnALine, LF } from '../../protocols/line/replies.ts';
import { CommandError } from '../exit.ts';
import { addClientOptions, type ClientOptions, examples } from '../options.ts';
import { printValue, tell } from '../terminal.ts';

export function addKeyCommands(program: Command): void {
  addClientOptions(program.command('get'))
    .description("Print a key's value.")
    .argument('<key>')
    .addHelpText('after', examples('quorate get greeting', 'quorate get a --endpoints [::1]:2379'))
    .action(async (key: string, options: ClientOptions) => {
      printValue(await send(options, 'get', checkKey(key)));
    });

  addClientOptions(program.command('put'))
    .description("Set a key's value.")
    .argument('<key>')
    .argument('[value]', 'read from standard input if left out, less one final line break')
    .addHelpText(
      'after',
      examples(
        'quorate put greeting "hello, world"',
        'date | quorate put now',
        'quorate put n -- -1',
      ),
    )
    .action(async (key: string, value: string | undefined, options: ClientOptions) => {
      checkKey(key);
      await send(options, 'put', key, value === undefined ? await readInput() : Buffer.from(value));
    });

  addClientOptions(program.command('del'))
    .description('Delete a key.')
    .argument('<key>')
    .addHelpText('after', examples('quorate del greeting'))
    .action(async (key: string, options: ClientOptions) => {
      await send(options, 'del', checkKey(key));
    });
}

function checkKey(key: string): string {
  if (/^[^ \r\n]+$/.test(key)) return key;
  throw new CommandError('usage', 'a key cannot be empty, or hold a space or a line break');
}

async function send(
  options: ClientOptions,
  verb: 'get' | 'put' | 'del',
  key: string,
  value?: Buffer,
): Promise<Buffer> {
  if (Buffer.byteLength(key) + (value?.length ?? 0) > MAX_REQUEST_BYTES) {
    throw new CommandError('usage', 'a key and its value may take 1.5 MiB together');
  }
  if (value !== undefined && !fitsOnALine(value)) {
    throw new CommandError('usage', 'a value cannot hold a line break; encode it, as with base64');
  }
  const words = value === undefined ? [`${verb} ${key}`] : [`${verb} ${key} `, value];
  const line = Buffer.concat([...words, '\n'].map((word) => Buffer.from(word)));
  const { askLeader } = await import('../ask-leader.ts');
  const reply = await askLeader(options, verb === 'get' ? 'read' : 'write', line);
  if (reply === undefined) throw new CommandError('notFound', `key not found: ${key}`);
  return reply;
}

async function readInput(): Promise<Buffer> {
  if (process.stdin.isTTY) tell('Type the value, then Enter and Ctrl-D.');
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of process.stdin) {
    chunks.push(chunk);
    bytes += chunk.length;
    // Too much already, even less its line break, and the input may never end.
    if (bytes > MAX_REQUEST_BYTES + 2) break;
  }
  const input = Buffer.concat(chunks);
  if (input.at(-1) !== LF) return input;
  return input.subarray(0, input.at(-2) === CR ? -2 : -1);
}
