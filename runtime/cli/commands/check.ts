import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { constants } from 'node:os';
import { Worker } from 'node:worker_threads';
import { type Command, Option } from 'commander';
import { OperatorError } from '../../../actors/host/operator-error.ts';
import type { Verdict } from '../../explorer/check.ts';
import { defaultMemoryBytes } from '../../explorer/memory.ts';
import {
  describeLimit,
  describeProgress,
  type Limit,
  MAX_STATES,
  type Progress,
} from '../../explorer/search.ts';
import { bytes, integer, type Kind, text } from '../../settings/values.ts';
import type { Job, WorkerMessage } from '../check-worker.ts';
import { CommandError } from '../exit.ts';
import { checkedOption, examples } from '../options.ts';
import { progressTeller } from '../progress.ts';
import { stopSignal } from '../signals.ts';
import { formatTable, print, tell } from '../terminal.ts';

interface Options extends Omit<Job, 'names' | 'maxMemoryBytes'> {
  readonly list?: boolean;
  readonly listBugs?: boolean;
  readonly copy?: string;
  readonly maxMemory?: number;
}

const REMEDIES: Record<Limit, string> = {
  maxStates: '--max-states',
  maxDepth: '--max-depth',
  memory: '--max-memory',
};

const BOUNDS: Kind<unknown> = {
  placeholder: 'YAML|FILE',
  parse(given) {
    const yaml: typeof import('yaml') = createRequire(import.meta.url)('yaml');
    const value = String(given).trim();
    try {
      const source = value.startsWith('{') ? value : readFileSync(value, 'utf8');
      return yaml.parse(source, { logLevel: 'error' }) ?? {};
    } catch (error) {
      const [reason] = (error as Error).message.split(/:?\n/);
      throw new OperatorError(`expected a file, or bounds such as {timeouts: {A: 1}}: ${reason}`);
    }
  },
};

export function addCheck(program: Command): void {
  const option = (name: string, kind: Kind<unknown>, help: string, fallback?: string): Option =>
    checkedOption({ name, kind, help, default: fallback });
  const options = [
    new Option('--list', 'name the configurations'),
    new Option('--list-bugs', 'name the known bugs, and what each breaks'),
    new Option('--all', 'run the large configurations too'),
    option('bounds', BOUNDS, 'your own bounds, alone or over those of a configuration'),
    option('bug', text('NAME'), 'put a known bug back'),
    option('copy', text('DIR'), "copy the protocol's code there, for you to edit").conflicts([
      'all',
      'bounds',
      'code',
    ]),
    option('code', text('DIR'), 'check your edited copy'),
    option('trace', text('FILE'), 'where to save a counterexample (default: in .quorate/traces)'),
    option('replay', text('FILE'), "take a counterexample's steps again").conflicts([
      'all',
      'bounds',
      'bug',
      'copy',
      'trace',
    ]),
    option('max-states', integer(1, 2 ** 28), 'stop at this many states', String(MAX_STATES)),
    option('max-depth', integer(0, 2 ** 28), 'try no run of more steps'),
    option('max-memory', bytes(128 * 2 ** 20), "stop short of this (default: half the machine's)"),
  ];
  const command = program
    .command('check')
    .description('Model-check the protocol: try every order of events within some bounds.')
    .argument('[configuration...]', 'names from --list (default: all the small ones)');
  for (const each of options) command.addOption(each);
  command
    .addHelpText(
      'after',
      examples(
        'quorate check two-ballots',
        'quorate check --bug a-vote-before-the-sync',
        "quorate check --bounds '{timeouts: {A: 1, B: 1}, requests: {A: [x]}}'",
        'quorate check --copy my-paxos',
        'quorate check --code my-paxos',
      ),
    )
    .action(act);
}

async function act(names: string[], { maxMemory, ...options }: Options): Promise<void> {
  const rival = (['all', 'copy', 'replay'] as const).find((flag) => options[flag]);
  if (names.length > 0 && rival) {
    throw new CommandError('usage', `--${rival} takes no configuration`);
  }
  if (options.list || options.listBugs) await list(options);
  else if (options.copy) await copy(options.copy, options.bug);
  else await run({ ...options, names, maxMemoryBytes: maxMemory ?? defaultMemoryBytes() });
}

async function list(options: Options): Promise<void> {
  const { CONFIGURATIONS } = await import('../../explorer/catalogue.ts');
  const { CATCHES } = await import('../../explorer/bugs/catches.ts');
  const { slugOf } = await import('../../trace/file.ts');
  const sized = Object.entries(CONFIGURATIONS).flatMap(([size, configurations]) =>
    configurations.map(({ name }) => [slugOf(name), size]),
  );
  const bugs = Object.entries(CATCHES).map(([bug, [, invariant]]) => [slugOf(bug), invariant]);
  if (options.list) print(formatTable([['CONFIGURATION', 'SIZE'], ...sized]));
  if (options.listBugs) print(formatTable([['BUG', 'BREAKS'], ...bugs]));
}

async function copy(folder: string, bug: string | undefined): Promise<void> {
  const { bugNamed } = await import('../../explorer/catalogue.ts');
  const { BUGS } = await import('../../explorer/bugs/bugs.ts');
  const { writeCopy } = await import('../../explorer/bugs/copy.ts');
  const { applyPatches } = await import('../../explorer/bugs/mutate.ts');
  writeCopy(folder, applyPatches(bug ? BUGS[bugNamed(bug)] : []));
  print(`The protocol's code is in ${folder}${bug ? `, with ${bugNamed(bug)}` : ''}.`);
  print(`Edit it, and then run: quorate check --code ${folder}`);
}

async function run(job: Job): Promise<void> {
  const worker = new Worker(new URL('../check-worker.js', import.meta.url), {
    workerData: job,
    resourceLimits: { maxOldGenerationSizeMb: Math.floor(job.maxMemoryBytes / 2 ** 20) },
  });
  const verdicts: Pick<Verdict, 'kind' | 'limit'>[] = [];
  let latest: { searching: string; progress: Progress } | undefined;
  let report = progressTeller();
  const conclude = (verdict: Pick<Verdict, 'kind' | 'text' | 'limit'>): void => {
    print(verdict.text);
    verdicts.push(verdict);
    [latest, report] = [undefined, progressTeller()];
  };
  const ended = new Promise<void>((resolve, reject) => {
    worker.on('message', (message: WorkerMessage) => {
      if ('text' in message) print(message.text);
      else if ('verdict' in message) conclude(message.verdict);
      else if ('failure' in message) {
        reject(new CommandError(message.isUsage ? 'usage' : 'failed', message.failure));
      } else {
        latest = message;
        const { states, waiting } = message.progress;
        const rest = `${waiting.toLocaleString('en')} to expand`;
        if (states > 0)
          report(`  ${message.searching}: ${describeProgress(message.progress)}, ${rest}`);
      }
    });
    worker.on('error', (error: NodeJS.ErrnoException) => {
      if (error.code !== 'ERR_WORKER_OUT_OF_MEMORY' || !latest) return reject(error);
      const text = `${latest.searching}: ${describeLimit('memory', latest.progress)}`;
      conclude({ kind: 'unfinished', text, limit: 'memory' });
    });
    worker.on('exit', () => resolve());
  });
  const signal = await Promise.race([ended, stopSignal()]).finally(() => worker.terminate());
  if (!signal) return judge(verdicts);
  const place = latest && ` ${latest.searching}, at ${describeProgress(latest.progress)}`;
  tell(`NOT FINISHED: interrupted${place ? ` in${place}` : ''}.`);
  process.exitCode = 128 + constants.signals[signal];
}

function judge(verdicts: readonly Pick<Verdict, 'kind' | 'limit'>[]): void {
  const has = (kind: Verdict['kind']): boolean => verdicts.some((it) => it.kind === kind);
  if (has('broken')) throw new CommandError('failed', 'an invariant is broken');
  if (has('unwitnessed')) throw new CommandError('failed', 'something has become impossible');
  const flags = new Set(verdicts.flatMap(({ limit }) => (limit ? REMEDIES[limit] : [])));
  if (flags.size > 0) {
    const remedy = `Raise ${[...flags].join(' and ')}, or narrow the bounds`;
    throw new CommandError('unfinished', `the search did not finish. ${remedy}`);
  }
  print('passed: every invariant holds within these bounds');
}
