/** `npm run bench`. It runs from build/, where tsconfig.json puts it, and the peers from dist/. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { accessSync, constants, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { basename, join, resolve } from 'node:path';
import { Command, InvalidArgumentError, Option } from 'commander';
import { OperatorError } from '../../actors/host/operator-error.ts';
import { STOP_SIGNALS } from '../../runtime/cli/signals.ts';
import { print, tell } from '../../runtime/cli/terminal.ts';
import { createNetwork } from '../cluster/hosts/network.ts';
import type { Job } from './child.ts';
import { EXPERIMENTS, NAMES, type Name } from './experiments.ts';
import { MAX_HOSTS } from './partitions.ts';
import { describeEnvironment, measureSteal, outputOf, redraw, saveResult } from './results.ts';
import { SETTINGS } from './settings.ts';

const ROOT = resolve(import.meta.dirname, '../../..');
const RAM_DISK = '/dev/shm';
const INTERRUPTED = 130;

const HELP = `
Experiments:
  targets     throughput as ratios to etcd's, both placements, and the generator's ceiling
  million     1,000,000 keys against 100,000: memory, a range over them all, and a restart
  latency     throughput against latency, on three and five peers
  compaction  the trim policies: the common path, a disconnection, and a peer that joins
  partitions  the two partial partitions, in network namespaces (needs root, ip and nft)
  failover    how long writes stop when the leader is killed
  soak        five minutes of overwriting; a quick run has it only if --only names it

It needs Linux, and etcd on the PATH. Durable peers keep their data under TMPDIR, which must be
a real disk. etcd has its default settings but for a larger quota. Each experiment replaces its
own files in the output folder, and the summary covers all that are there.

An external driver takes the place of the line and gRPC generators in targets and latency.
It is run once for each measurement, as
  PATH -proto line|etcd -endpoints HOST:PORT,... -clients N -keys N -warm SECONDS -secs SECONDS
with every peer in order for line, and the leader for etcd. It must write its keys (23 B, with
500 B of "v" as the value), run closed-loop YCSB-A, exit with 0, and print one JSON object:
  {"ops": PER_SECOND, "p50": MS, "p99": MS, "failures": N, "perSecond": [N, ...]}
Writing the keys each time makes the run longer, and counts towards the driver's CPU share.

Examples:
  npm run bench
  npm run bench -- --only targets,soak --out /tmp/results
  npm run bench -- --full --only latency`;

interface Flags {
  readonly full?: boolean;
  readonly tiny?: boolean;
  readonly only?: Name[];
  readonly out?: string;
  readonly driver?: string;
  readonly redraw?: boolean;
}

function parseNames(text: string): Name[] {
  const names = text.split(',') as Name[];
  if (names.every((name) => NAMES.includes(name))) return [...new Set(names)];
  throw new InvalidArgumentError(`Choose from ${NAMES.join(', ')}.`);
}

/** npm moves to the package's root, and says where it was called from. */
const parsePath = (path: string): string => resolve(process.env.INIT_CWD ?? '', path);

function parseDriver(text: string): string {
  try {
    accessSync(parsePath(text), constants.X_OK);
    return parsePath(text);
  } catch {
    throw new InvalidArgumentError('It is not a program that can be run.');
  }
}

function choose({ only, full }: Flags): Name[] {
  if (process.platform !== 'linux') throw new OperatorError('the benchmarks need Linux');
  const names = only ?? NAMES.filter((name) => full || name !== 'soak');
  const needing = (need: 'etcd' | 'network') =>
    names.filter((name) => EXPERIMENTS[name].needs.includes(need));
  if (needing('etcd').length > 0 && !outputOf('etcd', '--version')) {
    throw new OperatorError(
      `etcd is not on the PATH, and is needed for ${needing('etcd').join(', ')}. Install it (on Debian, apt-get install etcd-server), or use --only compaction,soak`,
    );
  }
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

async function runExperiment(name: Name, flags: Flags, out: string, signal: AbortSignal) {
  const cleanups: (() => void)[] = [];
  const folderIn = (parent: string): string => {
    const folder = mkdtempSync(join(parent, 'quorate-bench-'));
    cleanups.push(() => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
    return folder;
  };
  try {
    const hasHosts = EXPERIMENTS[name].needs.includes('network');
    const rig = {
      main: join(ROOT, 'dist/runtime/cli/main.js'),
      disk: folderIn(tmpdir()),
      ramDisk: folderIn(RAM_DISK),
      driver: name === 'targets' || name === 'latency' ? flags.driver : undefined,
      network: hasHosts ? createNetwork(MAX_HOSTS, (undo) => cleanups.push(undo)) : undefined,
    };
    const setting = flags.full ? 'full' : flags.tiny ? 'tiny' : 'quick';
    const settings = SETTINGS[setting][name];
    const environment = describeEnvironment(rig.disk);
    if (environment.fileSystem === 'tmpfs' && !flags.tiny) {
      throw new OperatorError(`${tmpdir()} is a RAM disk; set TMPDIR to a folder on a real one`);
    }
    const startMs = performance.now();
    const stolenSince = measureSteal();
    const data = await runChild({ name, settings, rig }, signal);
    if (data === undefined) return false;
    const elapsedSeconds = (performance.now() - startMs) / 1000;
    const driver = rig.driver && basename(rig.driver);
    const stolenShare = stolenSince();
    const result = { setting, settings, driver, environment, elapsedSeconds, stolenShare, data };
    saveResult(out, name, result);
    return true;
  } finally {
    for (const cleanup of cleanups.reverse()) cleanup();
  }
}

async function bench(flags: Flags): Promise<void> {
  const out = flags.out ?? join(ROOT, 'docs/performance');
  if (flags.redraw) return print(redraw(out));
  const names = choose(flags);
  mkdirSync(out, { recursive: true });
  const stopping = new AbortController();
  for (const signal of STOP_SIGNALS) process.on(signal, () => stopping.abort());
  const failed: Name[] = [];
  for (const [index, name] of names.entries()) {
    tell(`${name} (${index + 1} of ${names.length}), ${Math.round(process.uptime())} s in`);
    if (!(await runExperiment(name, flags, out, stopping.signal))) failed.push(name);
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
  .option('--full', "use the paper's sizes and durations, which takes about eight hours")
  .addOption(new Option('--tiny').conflicts('full').hideHelp())
  .option('--only <NAME,...>', 'run these experiments', parseNames)
  .option('--out <DIR>', 'where the results go (default: docs/performance)', parsePath)
  .option('--driver <PATH>', 'generate the load with an external driver', parseDriver)
  .option('--redraw', 'run nothing, and make the plots and the summary from the JSON files')
  .addHelpText('after', HELP)
  .action(bench)
  .parseAsync()
  .catch((error) => {
    if (!(error instanceof OperatorError)) throw error;
    tell(`error: ${error.message}`);
    process.exitCode = 1;
  });
