import { join, relative } from 'node:path';
import { createInterface, type Interface } from 'node:readline';
import type { Command } from 'commander';
import { InUseError } from '../../../actors/storage/data-directory/in-use.ts';
import { MAX_PEERS } from '../../../machines/paxos/membership.ts';
import type { LocalCluster } from '../../dev/local-cluster.ts';
import { describeExit, type LogEntry, StartError } from '../../dev/peer-process.ts';
import { recordedModule } from '../../dev/reload/module-record.ts';
import type { Reloader } from '../../dev/reload/reloader.ts';
import { MAX_PORT } from '../../settings/address.ts';
import type { Settings } from '../../settings/settings.ts';
import { CONFIG_FILE, loadSettings } from '../../settings/sources.ts';
import { type Key, ROWS } from '../../settings/table.ts';
import { integer, path } from '../../settings/values.ts';
import { CommandError } from '../exit.ts';
import { checkedOption, DEV_PORT, examples, givenFlags, settingOption } from '../options.ts';
import { stopSignal } from '../signals.ts';
import { formatTable, print, tell } from '../terminal.ts';

interface DevOptions {
  readonly size: number;
  readonly basePort: number;
  readonly dataDir: string;
}

const OWN_FLAGS = [
  { name: 'size', kind: integer(1, MAX_PEERS), default: '3', help: 'how many peers to start' },
  {
    name: 'base-port',
    kind: integer(1, MAX_PORT - 2 * MAX_PEERS, 'PORT'),
    default: String(DEV_PORT),
    help: "the first peer's port; each peer takes two, the second for clients",
  },
  {
    name: 'data-dir',
    kind: path('DIR'),
    default: '.quorate',
    help: 'where the data is kept between runs',
  },
];

/** The cluster sets these for each peer. Every other setting is a flag of `dev` too. */
const PER_PEER: readonly Key[] = [
  'id',
  'peers',
  'dataDir',
  'listenPeer',
  'listenClient',
  'advertisePeer',
  'advertiseClient',
  'join',
  'name',
  'initialCluster',
  'initialClusterState',
  'replace',
];

export function addDev(program: Command): void {
  const command = program
    .command('dev')
    .description('Run a whole cluster on this machine, each peer in its own process.');
  for (const row of OWN_FLAGS) command.addOption(checkedOption(row));
  for (const [key, row] of ROWS) {
    if (PER_PEER.includes(key)) continue;
    command.addOption(settingOption(key === 'logLevel' ? { ...row, default: 'warn' } : row));
  }
  command
    .option(`--${CONFIG_FILE} <FILE>`, 'a JSON file of settings for every peer')
    .addHelpText(
      'after',
      examples(
        'quorate dev',
        'quorate dev --machine orders.js',
        'quorate dev --size 5 --base-port 7000 --durability memory',
      ),
    )
    .action((options: DevOptions) => dev(options, sharedSettings(command, options)));
}

/** Checked here as if for a lone peer, so that a mistake is reported once and not by each. */
function sharedSettings(command: Command, { basePort }: DevOptions): Settings {
  const lone = {
    id: '0',
    peers: `127.0.0.1:${basePort}`,
    'listen-peer-urls': `127.0.0.1:${basePort}`,
    'listen-client-urls': `127.0.0.1:${basePort + 1}`,
  };
  return loadSettings({ ...givenFlags(command), ...lone }, process.env, {
    logLevel: 'warn',
    inspectValues: true,
  });
}

async function dev(options: DevOptions, settings: Settings): Promise<void> {
  const { LocalCluster } = await import('../../dev/local-cluster.ts');
  const { size, basePort } = options;
  // Peers on other addresses are another cluster, which would refuse this one's data.
  const dataDir = join(options.dataDir, `${size}-peers-on-${basePort}`);
  checkMachineIsGiven(settings, dataDir);
  // This process serves the one page for all the peers.
  const ofPeers = { ...settings, inspect: 'off', inspectToken: undefined };
  const cluster = new LocalCluster({ size, basePort, dataDir, settings: ofPeers });
  const { inspectCluster } = await import('../../dev/inspector/source.ts');
  const reloader = await reloaderFor(cluster, settings, dataDir);
  const inspector = await inspectCluster(cluster, settings, basePort - 1, reloader);
  const interrupted = stopSignal(() => void cluster.abort());
  let phase: 'starting' | 'running' | 'stopping' = 'starting';
  cluster.on('log', (seat, entry) => {
    // A failure to start is reported below, and peers that stop together warn of losing each other.
    const hidden = { starting: 'fatal', running: undefined, stopping: 'warn' }[phase];
    if (entry.level !== hidden && !reloader?.holdsPeers) tell(formatLogEntry(seat, entry));
  });
  const allGone = new Promise<void>((resolve) =>
    cluster.on('exit', (seat, exit) => {
      if (reloader?.holdsPeers) return;
      if (phase === 'running') tell(`peer ${seat} is down: ${describeExit(exit)}`);
      if (cluster.running.length === 0) resolve();
    }),
  );
  if (reloader) narrate(reloader, inspector?.url);
  const run = async (): Promise<never> => {
    await (reloader ?? cluster).start().catch((error: Error) => {
      throw new CommandError('failed', explainStart(error, relative('.', dataDir)));
    });
    if (phase === 'starting') phase = 'running';
    const leader = await Promise.race([cluster.leader(), allGone]);
    const kept = settings.durability === 'disk' ? relative('.', dataDir) : undefined;
    if (leader !== undefined) print(welcome(cluster, leader, kept, inspector?.url));
    await allGone;
    throw new CommandError('failed', 'every peer has exited');
  };
  try {
    await Promise.race([interrupted, run()]);
    tell('Stopping the peers. Press Ctrl-C again to kill them.');
  } finally {
    phase = 'stopping';
    reloader?.close();
    await inspector?.close();
    await cluster.stop();
  }
}

/** The peers would refuse too, but cannot name the module, nor advise a clean start. */
function checkMachineIsGiven({ machine, durability }: Settings, dataDir: string): void {
  const needed = machine === undefined && durability === 'disk' && recordedModule(dataDir);
  if (!needed) return;
  throw new CommandError(
    'failed',
    `the data in ${relative('.', dataDir)} needs --machine ${relative('.', needed)}. ` +
      'To start with no data, delete that folder or choose another --data-dir.',
  );
}

async function reloaderFor(
  cluster: LocalCluster,
  { machine, durability }: Settings,
  dataDir: string,
): Promise<Reloader | undefined> {
  if (machine === undefined) return undefined;
  const { Reloader } = await import('../../dev/reload/reloader.ts');
  return new Reloader(cluster, machine, durability === 'disk' ? dataDir : undefined);
}

/** The terminal is read only while a clean start is on offer, so `dev` can run in the background. */
function narrate(reloader: Reloader, page: string | undefined): void {
  let answers: Interface | undefined;
  reloader.on('change', (text) => {
    tell(text);
    answers?.close();
    answers = undefined;
    if (!reloader.reload?.offersCleanStart) return;
    tell(`For a clean start, type clean and press Enter${page ? `, or go to ${page}` : '.'}`);
    answers = createInterface({ input: process.stdin, terminal: false }).on('line', (line) => {
      if (line.trim() !== 'clean') tell('Type clean, or save the module again.');
      else reloader.startClean().catch(({ message }: Error) => tell(message));
    });
  });
  reloader.once('close', () => answers?.close());
}

/** A peer's remedies are those of `serve`, and `dev` has one flag for all the addresses. */
export function explainStart(error: Error, dataDir: string): string {
  if (error instanceof StartError && error.fault === InUseError.fault) {
    return `${dataDir} is in use. Stop the other \`quorate dev\`, or choose another --base-port.`;
  }
  return error.message.replace(/--listen-(client|peer)-urls|--peers$/g, '--base-port');
}

function formatLogEntry(seat: number, entry: LogEntry): string {
  const { level, msg, time: _time, peer: _peer, thread: _thread, ...fields } = entry;
  const details = Object.entries(fields).map(
    ([name, value]) => ` ${name}=${JSON.stringify(value)}`,
  );
  return `peer ${seat} ${level}: ${msg}${details.join('')}`;
}

function welcome(
  cluster: LocalCluster,
  leader: number,
  dataDir: string | undefined,
  page: string | undefined,
): string {
  const rows = cluster.seats.map((seat) => [
    `  ${seat}`,
    cluster.endpoint(seat),
    cluster.process(seat).pid ?? '',
    seat === leader ? 'leader' : 'follower',
  ]);
  // Under npm the command is not on the user's path.
  const quorate = process.env.npm_lifecycle_event === undefined ? 'quorate' : 'npx quorate';
  const isDefault = cluster.peerAddress(0).endsWith(`:${DEV_PORT}`) && cluster.seats.length <= 3;
  const where = isDefault ? '' : `  export QUORATE_ENDPOINTS=${cluster.endpoints.join(',')}\n`;
  return `Quorate is ready.

${formatTable([['  PEER', 'CLIENTS', 'PID', 'ROLE'], ...rows])}
${page === undefined ? '' : `\nWatch it work, and break it, in a browser:\n\n  ${page}\n`}
In another terminal:

${where}  ${quorate} put greeting hello
  ${quorate} get greeting
  ${quorate} status
  ${quorate} bench
  curl http://${cluster.endpoint(0)}/health

${dataDir === undefined ? 'The data is in memory only' : `The data is kept in ${dataDir}`}. Ctrl-C stops the cluster.`;
}
