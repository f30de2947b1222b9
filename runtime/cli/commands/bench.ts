import type { Command } from 'commander';
import type { BenchResult, Progress } from '../../bench/bench.ts';
import type { Dial } from '../../bench/client.ts';
import { KEY_BYTES, KEY_PREFIX, MAX_KEYS, VALUE_BYTES } from '../../bench/workload.ts';
import { duration, integer } from '../../settings/values.ts';
import { awaitLeader } from '../ask-admin.ts';
import { withClient } from '../client.ts';
import { addClientOptions, type ClientOptions, checkedOption, examples } from '../options.ts';
import { formatTable, print, printJson, tell } from '../terminal.ts';

interface Flags extends ClientOptions {
  readonly clients: number;
  readonly keys: number;
  readonly warmUp: number;
  readonly duration: number;
  readonly load: boolean;
  readonly json?: boolean;
}

const FLAGS = [
  { name: 'clients', kind: integer(1, 4096), default: '64', help: 'closed-loop clients' },
  { name: 'keys', kind: integer(1, MAX_KEYS), default: '20000', help: 'keys to load first' },
  { name: 'warm-up', kind: duration(0), default: '2s', help: 'how long to run before measuring' },
  { name: 'duration', kind: duration(100), default: '10s', help: 'how long to measure' },
];

const HELP = `
Half reads and half writes, of ${KEY_BYTES} B keys chosen by a Zipfian distribution and ${VALUE_BYTES} B values.
It writes only keys that start with ${KEY_PREFIX}, and leaves them there.
${examples(
  'quorate bench',
  "quorate bench --keys 1000000 --warm-up 20s --duration 3m --json  # the paper's setting",
)}`;

export function addBench(program: Command): void {
  const command = program.command('bench').description('Measure a cluster under YCSB workload A.');
  for (const row of FLAGS) command.addOption(checkedOption(row));
  addClientOptions(command)
    .option('--no-load', 'use the keys that an earlier run loaded')
    .option('--json', 'print the result as JSON, with the count for each second')
    .addHelpText('after', HELP)
    .action(bench);
}

async function bench(flags: Flags): Promise<void> {
  const { runBench } = await import('../../bench/bench.ts');
  const { dialLeader } = await import('../../bench/line.ts');
  const { dialLibrary } = await import('../../bench/library.ts');
  tell(`The leader is at ${await awaitLeader(flags)}.`);
  const timing = { warmUpMs: flags.warmUp, durationMs: flags.duration };
  const measure = async (dial: Dial): Promise<void> => {
    const result = await runBench({ ...flags, ...timing, dial, onProgress });
    if (flags.json) printJson(result);
    else print(summary(result));
  };
  const { tls, login } = flags.access;
  if (login || tls?.cert) await withClient(flags, (db) => measure(dialLibrary(db)));
  else await measure(dialLeader(flags.endpoints, tls));
}

function count(value: number): string {
  return value.toLocaleString('en-US');
}

function onProgress({ phase, elapsedMs, fraction, opsPerSecond, failures }: Progress): void {
  const percent = `${Math.floor(fraction * 100)}%`.padStart(4);
  const rate = elapsedMs > 0 ? `${count(opsPerSecond).padStart(9)} op/s` : '';
  tell(`${phase.padEnd(8)}${percent}${rate}${failures > 0 ? `, ${count(failures)} failed` : ''}`);
}

function summary(result: BenchResult): string {
  const { clients, keys, durationMs, operations, failures, lastFailure } = result;
  const latencies = Object.entries(result.latencyMs).map(
    ([name, ms]) => `${name.replace('p999', 'p99.9')} ${ms.toFixed(2)}`,
  );
  return formatTable([
    ['workload', `YCSB-A, ${count(clients)} clients, ${count(keys)} keys, ${durationMs / 1000} s`],
    ['throughput', `${count(result.opsPerSecond)} op/s (${count(operations)} operations)`],
    ['latency, ms', latencies.join('  ')],
    ['failures', failures === 0 ? 0 : `${count(failures)}; the last was: ${lastFailure}`],
  ]);
}
