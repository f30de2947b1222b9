/**
 * Peers as separate hosts, each in a network namespace of its own. One more namespace holds the
 * bridge between them and the load. None has a route out, and the machine's network is untouched.
 */
import { execFileSync, spawn } from 'node:child_process';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { MAIN, temporaryDirectory } from '../cluster/harness.ts';

const addressOf = (seat: number) => `192.0.2.${seat + 1}`;
const ip = (command: string, input?: string) => execFileSync('ip', command.split(' '), { input });

function createNamespace(name: string) {
  ip(`netns add ${name}`);
  onTestFinished(() => void ip(`netns delete ${name}`));
  ip(`-n ${name} link set lo up`);
  return name;
}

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
  const prefix = `quorate-${randomBytes(4).toString('hex')}`;
  const seats = [...Array(size).keys()];
  const lan = createNamespace(`${prefix}-lan`);
  ip(`-n ${lan} link add bridge0 up type bridge`);
  ip(`-n ${lan} address add 192.0.2.100/24 dev bridge0`);
  const hosts = seats.map((seat) => {
    const host = createNamespace(`${prefix}-${seat}`);
    ip(`-n ${lan} link add port${seat} up master bridge0 type veth peer name eth0 netns ${host}`);
    ip(`-n ${host} address add ${addressOf(seat)}/24 dev eth0`);
    ip(`-n ${host} link set eth0 up`);
    return host;
  });

  const folder = temporaryDirectory();
  const peers = `--peers=${seats.map((seat) => `${addressOf(seat)}:2378`)}`;
  for (const seat of seats) {
    const dataDir = `--data-dir=${join(folder, String(seat))}`;
    runIn(hosts[seat], [MAIN, 'serve', `--id=${seat}`, peers, dataDir, '--insecure']);
  }
  const endpoints = seats.map((seat) => `${addressOf(seat)}:2379`);
  const load = runIn(lan, [join(import.meta.dirname, 'load.mjs'), ...endpoints]);

  async function ask(order: object) {
    load.send(order);
    const [{ result, error }] = await once(load, 'message');
    if (error) throw new Error(error);
    return result;
  }

  return {
    seats,
    statuses: () => ask({ type: 'statuses' }),
    /** For each kind of client, the share of the time in which its writes were acknowledged. */
    write: (durationMs: number) => ask({ type: 'write', durationMs }),

    /** These hosts silently drop each other's packets as they arrive, so no sender sees an error. */
    separate(apart: number[]) {
      const rules = `table ip partition {
        chain input {
          type filter hook input priority 0;
          iifname "eth0" ip saddr { ${apart.map(addressOf)} } drop
        }
      }\n`;
      for (const seat of apart) ip(`netns exec ${hosts[seat]} nft -f -`, rules);
      return () => {
        for (const seat of apart) ip(`netns exec ${hosts[seat]} nft delete table ip partition`);
      };
    },
  };
}
