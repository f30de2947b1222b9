/**
 * Real peers for tests, run from dist/. Everything here is cleaned up when the test that asked for
 * it ends, so call it from a test or from `beforeEach`.
 */
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { onTestFinished } from 'vitest';
import { LATEST_FEATURE_LEVEL } from '../../machines/feature-level.ts';
import { type Link, LocalCluster } from '../../runtime/dev/local-cluster.ts';
import type { LogEntry } from '../../runtime/dev/peer-process.ts';
import { LineClient } from '../../runtime/protocols/line/client.ts';
import type { Options } from '../../runtime/settings/settings.ts';

export const MAIN = fileURLToPath(new URL('../../dist/runtime/cli/main.js', import.meta.url));

/** For tests that name the leader: at this pace a stall of a second deposes nobody. */
export const STEADY = { commitIntervalMs: 500 };

/** Polls until `probe` returns something truthy without throwing, and returns that. */
export async function until<T>(probe: () => T | Promise<T>, timeoutMs = 30_000) {
  const deadlineMs = performance.now() + timeoutMs;
  let cause;
  do {
    try {
      const result = await probe();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    await sleep(20);
  } while (performance.now() < deadlineMs);
  throw new Error(`still not so after ${timeoutMs} ms: ${probe}`, { cause });
}

export function temporaryDirectory() {
  const directory = mkdtempSync(join(tmpdir(), 'quorate-test-'));
  onTestFinished(() => rmSync(directory, { recursive: true, force: true, maxRetries: 3 }));
  return directory;
}

/** These lie below the ephemeral range, so no outgoing connection takes a stopped peer's port. */
const PORTS = { first: 12_000, blockSize: 40, blocks: 400 };

/**
 * Returns the first of 39 free loopback ports. The port before them is held until the test ends, as
 * a lock that keeps other runs out of the block and that no crash can leave behind.
 */
export async function reservePorts() {
  for (let attempt = 0; attempt < PORTS.blocks; attempt++) {
    const start = PORTS.first + PORTS.blockSize * Math.floor(Math.random() * PORTS.blocks);
    const lock = await tryListening(start);
    if (!lock) continue;
    const ports = Array.from({ length: PORTS.blockSize - 1 }, (_, offset) => start + 1 + offset);
    const probes = await Promise.all(ports.map(tryListening));
    await Promise.all(probes.map((probe) => probe && once(probe.close(), 'close')));
    onTestFinished(() => void lock.close());
    if (probes.every(Boolean)) return start + 1;
  }
  throw new Error('found no block of free ports');
}

function tryListening(port: number) {
  const server = createServer((socket) => socket.destroy()).listen(port, '127.0.0.1');
  return once(server, 'listening').then(
    () => server,
    () => undefined,
  );
}

/** A line client. `ask` takes and gives binary strings with no line break, and may be pipelined. */
export async function connectLine(endpoint: string) {
  const client = await LineClient.connect(endpoint);
  onTestFinished(() => client.close());
  return {
    ask: async (line: string) =>
      (await client.request(Buffer.from(`${line}\n`, 'latin1'))).toString('latin1'),
    close: () => client.close(),
  };
}

/** Each allows a second, which a peer under load on a busy machine may miss. */
const STATUS_ATTEMPTS = 10;

export class TestCluster extends LocalCluster {
  /** Every peer's log, across restarts, in order of arrival. */
  readonly logs: (LogEntry & { seat: number })[] = [];

  override async status(seat: number) {
    for (let attempt = 1; ; attempt++) {
      try {
        return await super.status(seat);
      } catch (error) {
        if (attempt === STATUS_ATTEMPTS || !error.message.startsWith('no answer')) throw error;
      }
    }
  }

  connect(seat: number) {
    return connectLine(this.endpoint(seat));
  }

  /** Sends one line to the leader, and sends it again only after `retry` or `leader is`. */
  async ask(line: string, among?: readonly number[]) {
    for (let attempt = 0; attempt < 100; attempt++) {
      const client = await this.connect(await this.leader(among));
      const reply = await client.ask(line).finally(client.close);
      if (reply !== 'retry' && !reply.startsWith('leader is ')) return reply;
      await sleep(20);
    }
    throw new Error(`no leader would take ${line.slice(0, 80)}`);
  }

  /** Waits until this peer has executed all that the leader has now committed. */
  async caughtUp(seat: number) {
    const { lastCommitted } = await this.status(await this.leader());
    await until(async () => (await this.status(seat)).lastExecuted >= lastCommitted, 60_000);
  }

  /** Waits until every running peer has trimmed a later slot than this. */
  async trimmedBeyond(index: number) {
    for (const seat of this.running) {
      await until(async () => (await this.status(seat)).trimmed > index);
    }
  }

  /** Cuts this peer off from all the others, and heals every other link. */
  isolate(seat: number) {
    const others = this.seats.filter((other) => other !== seat);
    return this.cutLinks(others.map((other): Link => [seat, other]));
  }

  heal() {
    return this.cutLinks([]);
  }

  /** The path of the oldest segment of a stopped peer's log. */
  firstSegment(seat: number) {
    const folder = join(this.dataDir(seat), 'wal');
    return join(folder, readdirSync(folder).sort()[0]);
  }

  /** One sample from `/metrics`, named with its labels if it has any. */
  async metric(seat: number, name: string) {
    const page = await (await fetch(`http://${this.endpoint(seat)}/metrics`)).text();
    const line = page.split('\n').find((line) => line.startsWith(`${name} `));
    if (line === undefined) throw new Error(`peer ${seat} has no metric ${name}`);
    return Number(line.slice(name.length));
  }
}

/** The developer's own settings must not reach the processes under test. */
const NO_SETTINGS = Object.fromEntries(
  Object.keys(process.env)
    .filter((name) => name.startsWith('QUORATE_'))
    .map((name) => [name, undefined]),
);

/** A cluster with no peer started yet. If the test fails, the end of the peers' logs is printed. */
export async function createCluster(size = 3, settings: Options = {}, env: NodeJS.ProcessEnv = {}) {
  const cluster = new TestCluster({
    size,
    settings,
    env: { ...NO_SETTINGS, ...env },
    main: MAIN,
    basePort: await reservePorts(),
    dataDir: temporaryDirectory(),
  });
  cluster.on('log', (seat, entry) => cluster.logs.push({ seat, ...entry }));
  // These hooks run last to first, so the peers are gone before their ports and folder are.
  onTestFinished(async ({ task }) => {
    await cluster.abort();
    if (task.result?.state !== 'fail') return;
    const lines = cluster.logs.slice(-60).map((entry) => JSON.stringify(entry));
    console.error(lines.join('\n'));
  });
  return cluster;
}

/**
 * A running cluster in which every peer has heard from the leader. One that had not might be unknown
 * to the others, and could then be wiped and come back unnoticed. The feature level has risen too,
 * which it never would if the test stopped a peer first.
 */
export async function startCluster(size = 3, settings: Options = {}, env: NodeJS.ProcessEnv = {}) {
  const cluster = await createCluster(size, settings, env);
  await cluster.start();
  await until(async () => {
    const reports = await Promise.all(cluster.seats.map((seat) => cluster.status(seat)));
    const { id, promised } = reports.find(({ role }) => role === 'leader') ?? {};
    const hasHeard = (it) => it.leader === id && it.promised === promised && it.leaderChanges;
    return reports.every((it) => hasHeard(it) && it.featureLevel === LATEST_FEATURE_LEVEL);
  });
  return cluster;
}

interface RunOptions {
  readonly env?: NodeJS.ProcessEnv;
  readonly cwd?: string;
  readonly input?: string | Uint8Array;
}

/** Starts the `quorate` command. `output` grows as it prints, as binary strings. */
export function spawnQuorate(args: readonly string[], { env, cwd, input }: RunOptions = {}) {
  const child = spawn(process.execPath, [MAIN, ...args], {
    env: { ...process.env, ...NO_SETTINGS, ...env },
    cwd,
  });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr'] as const) {
    child[stream].setEncoding('latin1').on('data', (text) => {
      output[stream] += text;
    });
  }
  // A command may well exit without reading its input.
  child.stdin.on('error', () => {}).end(input);
  const exited = once(child, 'close').then(([code, signal]) => ({ code, signal, ...output }));
  onTestFinished(async () => {
    child.kill('SIGKILL');
    await exited;
  });
  return { child, output, exited };
}

/** Runs the `quorate` command to its end. */
export function quorate(args: readonly string[], options?: RunOptions) {
  return spawnQuorate(args, options).exited;
}
