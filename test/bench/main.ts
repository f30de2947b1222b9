/** `npm run bench`. It runs from build/, where tsconfig.json puts it, and the peers from dist/. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { OperatorError } from '../../actors/host/operator-error.ts';
import { checked } from '../../runtime/cli/options.ts';
import { STOP_SIGNALS } from '../../runtime/cli/signals.ts';
import { print, tell } from '../../runtime/cli/terminal.ts';
import { integer } from '../../runtime/settings/values.ts';
import { createNetwork } from '../cluster/hosts/network.ts';
import type { Job } from './child.ts';
import { buildDriver } from './driver.ts';
import type { Need } from './experiment.ts';
import { EXPERIMENTS, NAMES, type Name } from './experiments.ts';
import { MAX_HOSTS } from './partitions.ts';
import {
  describeEnvironment,
  measureSteal,
  outputOf,
  redraw,
  saveResult,
  versionOfEtcd,
} from './results.ts';
import { SETTINGS } from './settings.ts';
import { ROW_NAMES } from './workloads.ts';

const ROOT = resolve(import.meta.dirname, '../../..');
const MAIN = 'dist/runtime/cli/main.js';
const RAM_DISK = '/dev/shm';
const INTERRUPTED = 130;

/** The release of etcd that the committed results are compared with. */
const BASELINE = '3.5';
/** Where .ci/install-etcd puts it. */
const INSTALLED_ETCD = join(ROOT, 'build/etcd/usr/bin/etcd');
const MAX_ROUNDS = 1000;

const HELP = `
Experiments:
  workloads   what etcd's users do, as ratios to etcd, with CPU for each thread (8 minutes)
  million     1,000,000 keys: throughput, memory, a range over them all, and a restart (4 minutes)
  actors      100,000 durable actors: events a second, memory, and timers' lateness (2 minutes)
  latency     throughput against latency, on three and five peers
  trim        what adaptive trim costs, in the common path and on a disconnection (4 minutes)
  compaction  the three trim policies over time: a disconnection, and a peer that joins
  partitions  the two partial partitions, in network namespaces (needs root, ip and nft)
  failover    how long writes stop when the leader is killed
  soak        five minutes of overwriting; a quick run has it only if --only names it

--only also takes single rows of workloads, which are merged with those that are there:
  ${ROW_NAMES.join(', ')}

It needs Linux, etcd, and Debian's golang-go and golang-etcd-server-dev for the load driver.
Durable peers keep their data under TMPDIR, which must be a real disk. etcd has its default
settings but for a larger quota. Each experiment replaces its own files in the output folder,
and the summary covers all that are there.

Examples:
  npm run bench -- --etcd /opt/etcd-3.5/etcd
  npm run bench -- --only workloads,trim --out /tmp/results
  npm run bench -- --only grpc,watch --rounds 9 --against ../parent`;

interface Flags {
  readonly full?: boolean;
  readonly tiny?: boolean;
  readonly only?: string[];
  readonly rounds?: number;
  readonly out?: string;
  readonly etcd: string;
  readonly against?: string;
  readonly redraw?: boolean;
}

function parseNames(text: string): string[] {
  const known: string[] = [...NAMES, ...ROW_NAMES];
  const names = text.split(',');
  if (names.every((name) => known.includes(name))) return names;
  throw new InvalidArgumentError(`Choose from ${known.join(', ')}.`);
}

/** npm moves to the package's root, and says where it was called from. */
const parsePath = (path: string): string => resolve(process.env.INIT_CWD ?? '', path);

const parseCommand = (text: string): string => (text.includes('/') ? parsePath(text) : text);

function parseBuild(text: string): string {
  const main = join(parsePath(text), MAIN);
  if (existsSync(main)) return main;
  throw new InvalidArgumentError(`It has no ${MAIN}. Give a clone in which npm run build has run.`);
}

function rowsIn({ only = [] }: Flags): string[] | undefined {
  const rows = ROW_NAMES.filter((row) => only.includes(row));
  return rows.length === 0 || only.includes('workloads') ? undefined : rows;
}

function checkEtcd({ etcd, out }: Flags, needers: readonly Name[]): void {
  const version = versionOfEtcd(etcd);
  if (!version) {
    const problem = etcd === 'etcd' ? 'etcd is not on the PATH' : `${etcd} is not etcd`;
    throw new OperatorError(
      `${problem}, and it is needed for ${needers.join(', ')}. Run .ci/install-etcd, give --etcd the path of etcd ${BASELINE}, or use --only trim,compaction,soak`,
    );
  }
  if (out || version.startsWith(`${BASELINE}.`)) return;
  throw new OperatorError(
    `the committed results are against etcd ${BASELINE}, and this is ${version}. Run .ci/install-etcd, or give --etcd the path of another, or --out a folder for these`,
  );
}

function choose(flags: Flags): Name[] {
  if (process.platform !== 'linux') throw new OperatorError('the benchmarks need Linux');
  const { full, against, only = against ? ['workloads'] : undefined } = flags;
  const names = NAMES.filter((name) =>
    only ? only.includes(name) || (name === 'workloads' && rowsIn(flags)) : full || name !== 'soak',
  );
  if (against && names.some((name) => name !== 'workloads')) {
    throw new OperatorError(
      '--against is for workloads and its rows, so leave the rest out of --only',
    );
  }
  const needing = (need: Need) => names.filter((name) => EXPERIMENTS[name].needs.includes(need));
  if (!against && needing('etcd').length > 0) checkEtcd(flags, needing('etcd'));
  const hasNetwork = process.getuid?.() === 0 && outputOf('ip', '-V') && outputOf('nft', '-v');
  if (hasNetwork || needing('network').length === 0) return names;
  const reason = `${needing('network')} makes network namespaces, so it needs root, ip and nft`;
  if (only) throw new OperatorError(reason);
  tell(`Left out: ${reason}.`);
  return names.filter((name) => !needing('network').includes(name));
}

/** Gives the experiment's data, or undefined if its process ended first, having said why. */
async function runChild(job: Job, signal: AbortSignal): Promise<unknown> {
  const { network } = job.rig;
  const command = [process.execPath, join(import.meta.dirname, 'child.js')];
  const [file = '', ...args] = network ? ['ip', 'netns', 'exec', network.lan, ...command] : command;
  const child = spawn(file, args, { detached: true, stdio: ['ignore', 2, 2, 'ipc'] });
  await once(child, 'spawn');
  const exited = once(child, 'exit').then(() => []);
  child.send(job);
  const [data] = await Promise.race([once(child, 'message', { signal }).catch(() => []), exited]);
  try {
    process.kill(-Number(child.pid), 'SIGKILL');
  } catch {
    // Nothing of the group is left.
  }
  await exited;
  return data;
}

async function runExperiment(
  name: Name,
  flags: Flags & { driver?: string },
  out: string,
  signal: AbortSignal,
) {
  const cleanups: (() => void)[] = [];
  const folderIn = (parent: string): string => {
    const folder = mkdtempSync(join(parent, 'quorate-bench-'));
    cleanups.push(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
    return folder;
  };
  try {
    const hasHosts = EXPERIMENTS[name].needs.includes('network');
    const rig = {
      main: join(ROOT, MAIN),
      etcd: flags.etcd,
      against: flags.against,
      rows: rowsIn(flags),
      disk: folderIn(tmpdir()),
      ramDisk: folderIn(RAM_DISK),
      driver: flags.driver,
      network: hasHosts ? createNetwork(MAX_HOSTS, (undo) => cleanups.push(undo)) : undefined,
    };
    const setting = flags.full ? 'full' : flags.tiny ? 'tiny' : 'quick';
    const preset = SETTINGS[setting][name];
    const settings =
      'rounds' in preset ? { ...preset, rounds: flags.rounds ?? preset.rounds } : preset;
    const environment = describeEnvironment(rig.disk, rig.etcd);
    if (environment.fileSystem === 'tmpfs' && !flags.tiny) {
      throw new OperatorError(`${tmpdir()} is a RAM disk; set TMPDIR to a folder on a real one`);
    }
    const startMs = performance.now();
    const stolenSince = measureSteal();
    const data = await runChild({ name, settings, rig }, signal);
    if (data === undefined) return false;
    const elapsedSeconds = (performance.now() - startMs) / 1000;
    const stolenShare = stolenSince();
    const result = { setting, settings, environment, elapsedSeconds, stolenShare, data };
    saveResult(out, name, result);
    return true;
  } finally {
    for (const cleanup of cleanups.reverse()) cleanup();
  }
}

async function bench(flags: Flags): Promise<void> {
  const out =
    flags.out ?? join(ROOT, flags.against || flags.tiny ? 'build/results' : 'docs/performance');
  if (flags.redraw) return print(redraw(out));
  const names = choose(flags);
  const needsGo = names.some((name) => EXPERIMENTS[name].needs.includes('go'));
  if (needsGo) tell('Building the load driver.');
  const driver = needsGo ? buildDriver(ROOT) : undefined;
  mkdirSync(out, { recursive: true });
  const stopping = new AbortController();
  for (const signal of STOP_SIGNALS) process.on(signal, () => stopping.abort());
  const failed: Name[] = [];
  for (const [index, name] of names.entries()) {
    tell(`${name} (${index + 1} of ${names.length}), ${Math.round(process.uptime())} s in`);
    if (!(await runExperiment(name, { ...flags, driver }, out, stopping.signal))) failed.push(name);
    if (stopping.signal.aborted) {
      tell('Interrupted. The results of finished experiments are kept; --redraw shows them.');
      process.exit(INTERRUPTED);
    }
  }
  if (failed.length < names.length) print(redraw(out));
  if (failed.length > 0) {
    throw new OperatorError(`${failed.join(', ')} failed, and left any earlier results in place`);
  }
  tell(`\nThe raw data, the plots and summary.md are in ${out}.`);
}

await new Command('npm run bench --')
  .description("Reproduce the paper's evaluation on real processes, beside etcd.")
  .option('--full', "use the paper's sizes and durations, which takes hours")
  .addOption(new Option('--tiny').conflicts('full').hideHelp())
  .option('--only <NAME,...>', 'run these experiments, or these rows of workloads', parseNames)
  .option(
    '--rounds <N>',
    'of workloads, million, actors, trim and failover',
    checked(integer(1, MAX_ROUNDS)),
  )
  .option('--out <DIR>', 'where the results go (default: docs/performance)', parsePath)
  .option(
    '--etcd <PATH>',
    `the etcd to compare with, of release ${BASELINE}`,
    parseCommand,
    existsSync(INSTALLED_ETCD) ? INSTALLED_ETCD : 'etcd',
  )
  .option(
    '--against <DIR>',
    'compare with this built clone instead, into build/results',
    parseBuild,
  )
  .option('--redraw', 'run nothing, and make the plots and the summary from the JSON files')
  .addHelpText('after', HELP)
  .action(bench)
  .parseAsync()
  .catch((error) => {
    if (!(error instanceof OperatorError)) throw error;
    tell(`error: ${error.message}`);
    process.exitCode = 1;
  });
