/** A folder of results: each experiment's raw JSON, and the plots and summary made from it. */
import { execFileSync } from 'node:child_process';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { availableParallelism, cpus, loadavg, machine, release, totalmem, type } from 'node:os';
import { join } from 'node:path';
import { OperatorError } from '../../actors/host/operator-error.ts';
import type { Table } from './experiment.ts';
import { EXPERIMENTS, NAMES, type Name } from './experiments.ts';
import { percent } from './figures.ts';
import { drawFigure } from './plot.ts';

const VERSION = 1;

export interface Result {
  readonly setting: string;
  readonly settings: unknown;
  readonly environment: ReturnType<typeof describeEnvironment>;
  readonly elapsedSeconds: number;
  /** The share of the processors' time that the host of a virtual machine gave to others. */
  readonly stolenShare?: number;
  readonly data: unknown;
}

/** Undefined if the command is missing or fails. */
export function outputOf(file: string, ...args: string[]): string | undefined {
  try {
    const options = { cwd: import.meta.dirname, encoding: 'utf8', stdio: 'pipe' } as const;
    return execFileSync(file, args, options).trim();
  } catch {
    return undefined;
  }
}

export function versionOfEtcd(command: string): string | undefined {
  return outputOf(command, '--version')?.match(/etcd Version: (\S+)/)?.[1];
}

export function describeEnvironment(disk: string, etcd: string) {
  const changes = outputOf('git', 'status', '--porcelain', '--', ':/', ':/!docs');
  return {
    date: new Date().toISOString(),
    commit: outputOf('git', 'rev-parse', '--short', 'HEAD'),
    hasUncommittedChanges: Boolean(changes),
    cpu: cpus()[0]?.model,
    cores: availableParallelism(),
    memoryGiB: Math.round(totalmem() / 2 ** 30),
    fileSystem: outputOf('findmnt', '--noheadings', '--output=FSTYPE', `--target=${disk}`),
    os: `${type()} ${release()} ${machine()}`,
    loadAverage: loadavg()[0],
    node: process.versions.node,
    etcd: versionOfEtcd(etcd),
  };
}

/** The function that it returns gives the share of time that has been stolen since this call. */
export function measureSteal(): () => number {
  // The eighth figure is the stolen time, and the later ones are counted within earlier ones.
  const ticks = () => readFileSync('/proc/stat', 'utf8').split(/\s+/).slice(1, 9).map(Number);
  const before = ticks();
  return () => {
    const spent = ticks().map((now, at) => now - Number(before[at]));
    return Number(spent.at(-1)) / spent.reduce((sum, each) => sum + each, 0);
  };
}

/** Parts of an experiment are merged only if one line can say where and how all were measured. */
function isAlike(a: Result, b: Result): boolean {
  const traits = ({ setting, environment: { cpu, cores, node, etcd } }: Result): string =>
    [setting, cpu, cores, node, etcd].join();
  return traits(a) === traits(b);
}

export function saveResult(folder: string, name: Name, latest: Result): void {
  const path = join(folder, `${name}.json`);
  const { merge } = EXPERIMENTS[name];
  const earlier = merge && existsSync(path) ? readResult(path) : undefined;
  const data =
    earlier && isAlike(earlier, latest) ? merge?.(earlier.data, latest.data) : latest.data;
  const result = { ...latest, data };
  const json = JSON.stringify({ version: VERSION, experiment: name, ...result }, (_, value) => {
    // JSON would make it null, which a table would show as 0.
    if (Number.isNaN(value)) return 'NaN';
    return typeof value === 'number' ? Math.round(value * 1e4) / 1e4 : value;
  });
  writeFileSync(path, `${json}\n`);
}

function readResult(path: string): Result {
  try {
    const result = JSON.parse(readFileSync(path, 'utf8'));
    if (result.version === VERSION) return result;
  } catch {
    // It is reported below.
  }
  throw new OperatorError(`${path} is not a result of version ${VERSION}; remove it`);
}

function markdown([heading = [], ...rows]: Table): string {
  const lines = [heading, heading.map(() => '---'), ...rows];
  return lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}

function provenance(result: Result): string {
  const { setting, environment: at, stolenShare = 0 } = result;
  const hardware = `${at.cores} cores of ${at.cpu}, ${at.memoryGiB} GiB, ${at.fileSystem}`;
  const stolen =
    stolenShare >= 0.005 ? `, with ${percent(stolenShare)} of the time stolen by the host` : '';
  return `_The ${setting} setting; ${hardware}${stolen}; Node.js ${at.node}, etcd ${at.etcd ?? 'absent'}._`;
}

/** Draws the plots and writes summary.md for every result in the folder. Returns the summary. */
export function redraw(folder: string): string {
  const present = NAMES.filter((name) => existsSync(join(folder, `${name}.json`)));
  if (present.length === 0) throw new OperatorError(`there are no results in ${folder}`);
  const sections = present.flatMap((name) => {
    const result = readResult(join(folder, `${name}.json`));
    const { title, report } = EXPERIMENTS[name];
    const { blocks, figure } = report(result.data, result.settings);
    if (figure) writeFileSync(join(folder, `${name}.svg`), drawFigure(figure));
    return [
      `## ${title}`,
      ...blocks.map((block) => (typeof block === 'string' ? block : markdown(block))),
      ...(figure ? [`![${figure.title}](${name}.svg)`] : []),
      provenance(result),
    ];
  });
  const summary = sections.join('\n\n');
  writeFileSync(join(folder, 'summary.md'), `${summary}\n`);
  return summary;
}
