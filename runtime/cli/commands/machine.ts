/** `submit`, `read` and `actor`. */
import { type Command, Option } from 'commander';
import type { PageRequest } from '../../../machines/state/durable/protocol.ts';
import type { WithActors } from '../../client/actor-types.ts';
import { QuorateError } from '../../client/errors.ts';
import type { Replicated } from '../../client/machine.ts';
import { integer } from '../../settings/values.ts';
import { printEach, withClient } from '../client.ts';
import { CommandError } from '../exit.ts';
import { readJson, toJson } from '../json.ts';
import { addClientOptions, type ClientOptions, checkedOption, examples } from '../options.ts';
import { stopSignal } from '../signals.ts';
import { printJson, tell } from '../terminal.ts';

const FROM_INPUT = 'JSON, read from standard input if left out';
/** No JSON object looks like this, so it can only be meant as an event's type. */
const BARE_TYPE = /^[\p{L}\d_$@][^{}"']*$/u;

export function addMachineCommands(program: Command): void {
  addClientOptions(program.command('submit'))
    .description("Apply a command to the cluster's state machine, and print the result as JSON.")
    .argument('[command]', FROM_INPUT)
    .addHelpText('after', examples(`quorate submit '{"add":2}'`, 'quorate submit < command.json'))
    .action(async (text: string | undefined, options: ClientOptions) => {
      const command = await readJson(text, 'the command');
      await withMachine(options, async (db) => show(await db.submit(command)));
    });

  addClientOptions(program.command('read'))
    .description("Query the cluster's state machine, and print the answer as JSON.")
    .argument('[query]', FROM_INPUT)
    .addHelpText('after', examples(`quorate read '"total"'`, `quorate read '{"account":"ann"}'`))
    .action(async (text: string | undefined, options: ClientOptions) => {
      const query = await readJson(text, 'the query', true);
      await withMachine(options, async (db) => show(await db.read(query)));
    });

  addActorCommands(
    program
      .command('actor')
      .description('Start durable actors, send them events and follow them.')
      .addHelpText(
        'after',
        examples('quorate actor send order id-17 pay', 'quorate actor list order'),
      ),
  );
}

function addActorCommands(actor: Command): void {
  const add = (name: string, description: string, ...lines: string[]): Command =>
    addClientOptions(actor.command(name))
      .description(description)
      .argument('<chart>', "the chart's name in durableActors")
      .addHelpText('after', examples(...lines.map((line) => `quorate actor ${name} ${line}`)));

  add(
    'start',
    'Start an instance, unless it exists, and print its snapshot.',
    `order id-17 '{"total":30}'`,
  )
    .argument('<key>')
    .argument('[input]', FROM_INPUT)
    .action(async (name: string, key: string, text: string | undefined, options: ClientOptions) => {
      const input = await readJson(text, 'the input', true);
      await withMachine(options, async (db) => show(await db.actor(name, key).start(input)));
    });

  add(
    'send',
    'Send an event, and print the snapshot after it.',
    'order id-17 pay',
    `order id-17 '{"type":"add","count":2}'`,
  )
    .argument('<key>')
    .argument('[event]', `a type alone, or ${FROM_INPUT}`)
    .action(async (name: string, key: string, text: string | undefined, options: ClientOptions) => {
      const event = BARE_TYPE.test(text ?? '') ? { type: text } : await readJson(text, 'the event');
      await withMachine(options, async (db) => show(await db.actor(name, key).send(event)));
    });

  add('get', "Print an instance's snapshot.", 'order id-17')
    .argument('<key>')
    .action((name: string, key: string, options: ClientOptions) =>
      withMachine(options, async (db) => show(await db.actor(name, key).getSnapshot())),
    );

  add(
    'list',
    'Print instances in order of key, one a line.',
    'order',
    'order --state open --limit 10',
  )
    .option('--state <PATH>', 'only those in this state, such as shipping.packed')
    .addOption(
      new Option('--status <NAME>', 'only those with it').choices(['active', 'done', 'error']),
    )
    .option('--after <KEY>', 'start after this key')
    .addOption(
      checkedOption({
        name: 'limit',
        help: 'print at most this many',
        kind: integer(1, Number.MAX_SAFE_INTEGER),
      }),
    )
    .action((name: string, options: ClientOptions & PageRequest) => {
      const { state, status, after, limit } = options;
      return withMachine(options, (db) =>
        printEach(db.actors(name).list({ state, status, after, limit }), show),
      );
    });

  add(
    'watch',
    "Print an instance's snapshots until it ends, or each change to any.",
    'order id-17',
    'order',
  )
    .argument('[key]')
    .action(watch);

  add('delete', 'Delete an instance, and stop its timers and invoked actors.', 'order id-17')
    .argument('<key>')
    .action((name: string, key: string, options: ClientOptions) =>
      withMachine(options, async (db) => {
        if (await db.actor(name, key).delete()) return;
        throw new CommandError('notFound', `there is no ${name} with the key ${key}`);
      }),
    );
}

function watch(name: string, key: string | undefined, options: ClientOptions): Promise<void> {
  const stop = new AbortController();
  const { signal } = stop;
  return withMachine(options, async (db) => {
    void stopSignal().then(() => stop.abort());
    try {
      if (key !== undefined) return await printEach(db.actor(name, key).watch({ signal }), show);
      const changes = await db.actors(name).watch({ signal });
      tell(`Watching every ${name}.`);
      await printEach(changes, ({ key, snapshot = null }) => show({ key, snapshot }));
    } catch (error) {
      if (!signal.aborted) throw error;
    }
  });
}

function show(value: unknown): void {
  printJson(toJson(value));
}

function withMachine(
  options: ClientOptions,
  work: (db: Replicated & WithActors) => Promise<void>,
): Promise<void> {
  return withClient(options, (db) =>
    work(db as unknown as Replicated & WithActors).catch((error) => {
      throw error instanceof QuorateError ? explained(error) : error;
    }),
  );
}

function explained(error: QuorateError): Error {
  const { code, name, message, cause } = error;
  if (code === 'actor-not-found') return new CommandError('notFound', message);
  if (code === 'bad-request') return new CommandError('usage', message);
  if (code === 'no-machine') {
    return new CommandError('failed', `${message}\nGive every peer the same --machine FILE.`);
  }
  if (code !== 'rejected') return error;
  const { name: _, ...fields } = { ...(cause as Error) };
  const details = Object.keys(fields).length > 0 ? ` ${JSON.stringify(toJson(fields))}` : '';
  return new CommandError('failed', `the machine threw ${name}: ${message}${details}`);
}
