/** Peers as separate hosts, on a network of namespaces. */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { MAIN, temporaryDirectory } from '../harness.ts';
import { addressOf, createNetwork, separate } from './network.ts';

/** The channel makes the process end if the test's own does. */
function runIn(namespace: string, args: string[]) {
  const env = Object.entries(process.env).filter(([name]) => !name.startsWith('QUORATE_'));
  const child = spawn('ip', ['netns', 'exec', namespace, process.execPath, ...args], {
    env: Object.fromEntries(env),
    stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
  });
  const log = child.stderr.setEncoding('utf8').toArray();
  onTestFinished(async ({ task }) => {
    child.kill('SIGKILL');
    const text = (await log).join('');
    if (task.result?.state === 'fail') console.error(`${namespace}:\n${text.slice(-3000)}`);
  });
  return child;
}

export function startHosts(size: number) {
  if (process.getuid?.() !== 0) {
    throw new Error('These tests make network namespaces. Run them as root, with ip and nft.');
  }
  const seats = [...Array(size).keys()];
  const network = createNetwork(size, onTestFinished);
  const { lan, hosts } = network;

  const folder = temporaryDirectory();
  const peers = `--peers=${seats.map((seat) => `${addressOf(seat)}:2378`)}`;
  for (const seat of seats) {
    const dataDir = `--data-dir=${join(folder, String(seat))}`;
    runIn(hosts[seat], [MAIN, 'serve', `--id=${seat}`, peers, dataDir, '--insecure']);
  }
  const endpoints = seats.map((seat) => `${addressOf(seat)}:2379`);
  const load = runIn(lan, [
    join(import.meta.dirname, 'load.mjs'),
    join(folder, 'control'),
    ...endpoints,
  ]);

  async function ask(order: object) {
    load.send(order);
    const [{ result, error }] = await once(load, 'message');
    if (error) throw new Error(error);
    return result;
  }

  return {
    seats,
    statuses: () => ask({ type: 'statuses' }),
    /**
     * For each kind of client, the share of the time in which its writes were acknowledged, or else
     * the machine could sync no file at all. `control` is the share in which it could.
     */
    write: (durationMs: number) => ask({ type: 'write', durationMs }),
    separate: (apart: number[]) => separate(network, apart),
  };
}
