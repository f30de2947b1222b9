import { writeFile } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import type { Command } from 'commander';
import { OperatorError } from '../../../actors/host/operator-error.ts';
import { integer, type Kind, path } from '../../settings/values.ts';
import type { Report } from '../../simulator/simulate.ts';
import { formatEvent, type Trace } from '../../trace/trace.ts';
import { CommandError } from '../exit.ts';
import { checkedOption, examples } from '../options.ts';
import { formatTable, print, tell } from '../terminal.ts';

type Range = { first: number; last: number };
type Options = { seed: number; seeds?: Range; trace?: string; steps?: number; threads: number };

const MAX_THREADS = 256;
const PROGRESS_INTERVAL_MS = 5000;
const SEED = integer(0, Number.MAX_SAFE_INTEGER);

const SEEDS: Kind<Range> = {
  placeholder: 'A..B|COUNT',
  parse(given) {
    const [, from = '1', to = ''] = /^(?:(\d+)\.\.)?(\d+)$/.exec(String(given)) ?? [];
    if (to === '' || Number(from) > Number(to)) {
      throw new OperatorError('expected a count such as 500, or a rising range such as 100..199');
    }
    return { first: SEED.parse(from), last: SEED.parse(to) };
  },
};

export function addSimulate(program: Command): void {
  const threads = String(Math.min(availableParallelism(), MAX_THREADS));
  program
    .command('simulate')
    .description('Run a cluster under faults in virtual time, and check that it stays correct.')
    .addOption(checkedOption({ name: 'seed', kind: SEED, default: '1', help: 'the run to make' }))
    .addOption(checkedOption({ name: 'trace', kind: path('FILE'), help: 'save the run as JSON' }))
    .addOption(
      checkedOption({ name: 'steps', kind: integer(1, 1e9), help: "print the run's last N steps" }),
    )
    .addOption(
      checkedOption({
        name: 'seeds',
        kind: SEEDS,
        help: 'run a range of seeds, or those from 1 to a count',
      }).conflicts(['seed', 'trace', 'steps']),
    )
    .addOption(
      checkedOption({
        name: 'threads',
        kind: integer(1, MAX_THREADS),
        default: threads,
        help: 'how many of --seeds run at once',
      }),
    )
    .addHelpText(
      'after',
      examples('quorate simulate --seed 7 --trace run.json', 'quorate simulate --seeds 1..500'),
    )
    .action((options: Options) =>
      options.seeds ? runMany(options.seeds, options) : runOne(options),
    );
}

async function runOne({ seed, trace: file, steps }: Options): Promise<void> {
  const { simulate } = await import('../../simulator/simulate.ts');
  const report = await simulate(seed, { cluster: { trace: Boolean(file ?? steps) } });
  const { plan, counts, trace } = report;
  for (const { timeMs, event } of (steps && trace?.steps.slice(-steps)) || []) {
    print(`${timeMs.toFixed(3).padStart(10)}  ${formatEvent(event)}`);
  }
  const limits = `log limit ${plan.maxLogBytes} B, pages of ${plan.pageBytes} B`;
  const reached = Object.entries(counts).filter(([, count]) => count > 0);
  print(
    formatTable([
      ['seed', seed],
      ['peers', `${plan.size}, ${plan.placement}`],
      ['log', `${plan.trim} trimming, ${limits}`],
      ['timeouts', `${plan.timeouts}, a heartbeat every ${plan.commitIntervalMs} ms`],
      ['links', describeLinks(plan)],
      ['faults', report.faults.join(', ') || 'none'],
      ['run', `${report.steps} steps in ${seconds(report.virtualMs)} of virtual time`],
      ['reached', reached.map(([mark, count]) => `${mark} ${count}`).join(', ')],
    ]),
  );
  if (report.violation) print(describeViolation(report));
  else print(`passed: safe, linearizable, and level ${seconds(report.recoveryMs)} after healing`);
  if (file && trace) await save(file, trace);
  if (report.violation) throw new CommandError('failed', `seed ${seed} failed`);
}

async function save(file: string, trace: Trace): Promise<void> {
  const { formatTraceFile } = await import('../../trace/file.ts');
  await writeFile(file, formatTraceFile(trace)).catch(({ message }: Error) => {
    throw new CommandError(
      'failed',
      `cannot save the trace: ${message}. Give --trace another path`,
    );
  });
}

async function runMany(range: Range, { threads }: Options): Promise<void> {
  const { sweep } = await import('../../simulator/sweep.ts');
  const planned = range.last - range.first + 1;
  const startMs = performance.now();
  let toldMs = startMs;
  const totals = await sweep({
    ...range,
    threads,
    onReport(report, { seeds, failures }) {
      if (report.violation) print(describeViolation(report));
      if (performance.now() - toldMs < PROGRESS_INTERVAL_MS) return;
      toldMs = performance.now();
      tell(`${seeds} of ${planned} seeds, ${failures.length} failed`);
    },
  });
  const { seeds, steps, virtualMs, slowestRecoveryMs, failures } = totals;
  const reached = Object.values(totals.reached);
  const rows = Object.entries(totals.counts).map((row, place) => [...row, reached[place] ?? 0]);
  print(formatTable([['REACHED', 'TIMES', 'SEEDS'], ...rows]));
  print(`${steps} steps in ${seconds(virtualMs)} of virtual time`);
  print(`the slowest recovery took ${seconds(slowestRecoveryMs)} of virtual time`);
  const elapsed = seconds(performance.now() - startMs);
  print(`${seeds - failures.length} of ${planned} seeds passed in ${elapsed}`);
  if (failures.length === 0) return;
  const failed = failures.map(({ seed }) => seed).sort((a, b) => a - b);
  const rest = seeds < planned ? `; the last ${planned - seeds} were not run` : '';
  throw new CommandError('failed', `these seeds failed: ${failed.join(', ')}${rest}`);
}

function describeLinks({ linkMbps, roundTripMs, latencyMs }: Report['plan']): string {
  const rate = linkMbps === Infinity ? 'no limit on the rate' : `${linkMbps} Mbit/s`;
  return `${rate}, a round trip of ${roundTripMs + 2 * latencyMs} ms`;
}

function describeViolation({ seed, violation, virtualMs }: Report): string {
  return [
    `seed ${seed} FAILED at ${seconds(virtualMs)}: ${violation?.invariant}`,
    violation?.detail,
    `replay it: quorate simulate --seed ${seed} --steps 100 --trace seed-${seed}.json`,
  ].join('\n');
}

function seconds(ms: number): string {
  return `${(ms / 1000).toFixed(1)} s`;
}
