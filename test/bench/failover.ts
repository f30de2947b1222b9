/** How long writes stop after kill -9 of the leader, in three-peer clusters on default settings. */

import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { LocalCluster } from '../../runtime/dev/local-cluster.ts';
import { LineClient } from '../../runtime/protocols/line/client.ts';
import type { EtcdStatus } from './cluster.ts';
import { etcdFlags } from './etcd-flags.ts';

export interface FailoverOptions {
  /** The script of the `quorate` command. */
  readonly main: string;
  /** The command that starts etcd. */
  readonly etcd: string;
  /** The first of six free loopback ports. */
  readonly basePort: number;
  /** An empty folder. */
  readonly dataDir: string;
  readonly rounds: number;
}

interface Subject {
  start(seat: number): Promise<unknown>;
  kill(seat: number): Promise<unknown>;
  leads(seat: number): Promise<boolean>;
  /** Whether one write, sent once to this peer, was acknowledged. */
  put(seat: number, signal: AbortSignal): Promise<boolean>;
  abort(): Promise<unknown>;
}

const SEATS = [0, 1, 2];
const PROBE_MS = 10;
const PATIENCE_MS = 30_000;

/** Each round's milliseconds, in rising order. */
export async function compareFailover(options: FailoverOptions) {
  return {
    quorateMs: await measure(quorate(options), options.rounds),
    etcdMs: await measure(etcd(options), options.rounds),
  };
}

async function measure(subject: Subject, rounds: number) {
  const timesMs: number[] = [];
  try {
    await Promise.all(SEATS.map((seat) => subject.start(seat)));
    while (timesMs.length < rounds) {
      await firstWrite(subject, SEATS);
      // Lets a restarted peer rejoin, and puts the kill anywhere between two heartbeats.
      await sleep(700 + 300 * Math.random());
      const leader = (await Promise.all(SEATS.map(subject.leads))).indexOf(true);
      if (leader < 0) continue;
      const killedMs = performance.now();
      await subject.kill(leader);
      await firstWrite(subject, SEATS.toSpliced(leader, 1));
      timesMs.push(Math.round(performance.now() - killedMs));
      await subject.start(leader);
    }
  } finally {
    await subject.abort();
  }
  return timesMs.sort((a, b) => a - b);
}

/** Writes do not wait for each other, so that no client's timeout is part of the result. */
async function firstWrite(subject: Subject, seats: number[]) {
  const attempts: AbortController[] = [];
  let timer: NodeJS.Timeout | undefined;
  await new Promise((resolve, reject) => {
    timer = setInterval(() => {
      if (attempts.length > (seats.length * PATIENCE_MS) / PROBE_MS) {
        reject(new Error(`no write was accepted within ${PATIENCE_MS} ms`));
      }
      for (const seat of seats) {
        const attempt = new AbortController();
        attempts.push(attempt);
        subject.put(seat, attempt.signal).then(
          (isAccepted) => isAccepted && resolve(true),
          () => {},
        );
      }
    }, PROBE_MS);
  }).finally(() => {
    clearInterval(timer);
    for (const attempt of attempts) attempt.abort();
  });
}

function quorate({ main, basePort, dataDir }: FailoverOptions): Subject {
  const cluster = new LocalCluster({ size: SEATS.length, main, basePort, dataDir });
  return {
    start: (seat) => cluster.startPeer(seat),
    kill: (seat) => cluster.kill(seat),
    leads: async (seat) => (await cluster.status(seat)).role === 'leader',
    async put(seat, signal) {
      const client = await LineClient.connect(cluster.endpoint(seat));
      signal.addEventListener('abort', () => client.close());
      return (await client.request('put k v\n').finally(() => client.close())).length === 0;
    },
    abort: () => cluster.abort(),
  };
}

function etcd({ etcd: command, basePort, dataDir }: FailoverOptions): Subject {
  const children = new Map<number, ChildProcess>();
  const peers = SEATS.map((seat) => `127.0.0.1:${basePort + 2 * seat}`);
  const client = (seat: number) => `127.0.0.1:${basePort + 2 * seat + 1}`;
  const post = (
    seat: number,
    path: string,
    body: object,
    signal = AbortSignal.timeout(PATIENCE_MS),
  ) =>
    fetch(`http://${client(seat)}/v3/${path}`, {
      method: 'POST',
      body: JSON.stringify(body),
      signal,
    });

  async function kill(seat: number) {
    const child = children.get(seat);
    if (child?.kill('SIGKILL')) await once(child, 'exit');
  }

  return {
    start(seat) {
      const flags = [
        ...etcdFlags(seat, peers, client(seat)),
        `--data-dir=${join(dataDir, `etcd-${seat}`)}`,
      ];
      const child = spawn(command, flags, { stdio: 'ignore', env: { PATH: process.env.PATH } });
      children.set(seat, child);
      return once(child, 'spawn').then(() => firstWrite(this, [seat]));
    },
    kill,
    async leads(seat) {
      const response = await post(seat, 'maintenance/status', {});
      const { header, leader } = (await response.json()) as EtcdStatus;
      return header.member_id === leader;
    },
    put: async (seat, signal) =>
      (await post(seat, 'kv/put', { key: btoa('k'), value: btoa('v') }, signal)).ok,
    abort: () => Promise.all([...children.keys()].map(kill)),
  };
}
