/** A cluster of Quorate or of etcd, as real processes that are handled alike. */
import { type ChildProcess, spawn } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import type { Order } from '../../runtime/dev/control.ts';
import { fetchStatus } from '../../runtime/protocols/http/client.ts';
import { addressOf } from '../cluster/hosts/network.ts';
import { etcdFlags } from './etcd-flags.ts';
import type { Rig } from './experiment.ts';

export interface Subject {
  readonly system: 'quorate' | 'etcd';
  /** etcd has no such mode, so its `memory` is a RAM disk. */
  readonly durability: 'disk' | 'memory';
  readonly size: number;
  readonly flags?: readonly string[];
  /** The script of another build's command. */
  readonly main?: string;
}

const STATUS_TIMEOUT_MS = 1000;
/** Long enough for a restart with a million keys. */
const PATIENCE_MS = 300_000;
const POLL_MS = 25;
const LOG_TAIL_CHARACTERS = 2000;
/** Its default of 2 GiB would refuse writes part of the way through a long run. */
const ETCD_QUOTA_BYTES = 8 * 2 ** 30;
/** Below the ephemeral range, so that no outgoing connection takes a stopped peer's port. */
const PORTS = { first: 28_000, blockSize: 12, blocks: 250 };

/** The first of a block of free loopback ports. */
export async function freePorts(): Promise<number> {
  for (let attempt = 0; attempt < PORTS.blocks; attempt++) {
    const first = PORTS.first + PORTS.blockSize * randomInt(PORTS.blocks);
    const probes = Array.from({ length: PORTS.blockSize }, async (_, offset) => {
      const server = createServer().listen(first + offset, '127.0.0.1');
      await once(server, 'listening');
      await once(server.close(), 'close');
    });
    const results = await Promise.allSettled(probes);
    if (results.every(({ status }) => status === 'fulfilled')) return first;
  }
  throw new Error('found no block of free ports');
}

/** Runs `use` on a new cluster that has a leader, and leaves nothing of it behind. */
export function withCluster<Result>(
  subject: Subject,
  rig: Rig,
  use: (cluster: Cluster) => Promise<Result>,
): Promise<Result> {
  return withIdleCluster(subject, rig, async (cluster) => {
    cluster.start();
    await cluster.until(() => Promise.all(cluster.seats.map((seat) => cluster.standing(seat))));
    await cluster.leader();
    return use(cluster);
  });
}

/** The same, with no peer started yet. */
export async function withIdleCluster<Result>(
  subject: Subject,
  rig: Rig,
  use: (cluster: Cluster) => Promise<Result>,
): Promise<Result> {
  const cluster = new Cluster(subject, rig, await freePorts());
  try {
    const result = await use(cluster);
    cluster.checkAlive();
    return result;
  } finally {
    await cluster.kill();
    rmSync(cluster.folder, { recursive: true, force: true });
  }
}

export class Cluster {
  readonly subject: Subject;
  readonly folder: string;
  /** The founders. */
  readonly seats: readonly number[];
  readonly #rig: Rig;
  readonly #basePort: number;
  readonly #peers = new Map<number, { child: ChildProcess; log: string; exited: Promise<void> }>();
  #search: Promise<number> | undefined;

  constructor(subject: Subject, rig: Rig, basePort: number) {
    this.subject = subject;
    this.folder = mkdtempSync(join(subject.durability === 'disk' ? rig.disk : rig.ramDisk, 'run-'));
    this.seats = [...Array(subject.size).keys()];
    this.#rig = rig;
    this.#basePort = basePort;
  }

  get endpoints(): string[] {
    return this.seats.map((seat) => this.endpoint(seat));
  }

  endpoint(seat: number): string {
    return this.#address(seat, 1);
  }

  dataDir(seat: number): string {
    return join(this.folder, String(seat));
  }

  start(): void {
    const peers = `--peers=${this.seats.map((seat) => this.#address(seat))}`;
    for (const seat of this.seats) {
      if (this.subject.system === 'etcd') this.#spawn(seat, this.#etcd(seat));
      else this.#spawn(seat, this.#quorate(`--id=${seat}`, peers));
    }
  }

  /** Starts one more Quorate peer, and returns its seat. */
  join(): number {
    const seat = this.seats.length;
    const listen = `--listen-peer-urls=${this.#address(seat)}`;
    this.#spawn(seat, this.#quorate(`--join=${this.endpoints}`, listen));
    return seat;
  }

  /** Cuts a Quorate peer off from the others, until the function returned is called. */
  disconnect(away: number): () => void {
    const cut = (seat: number, seats: number[]) =>
      this.#peers.get(seat)?.child.send({ type: 'cut-links', seats } satisfies Order);
    const others = this.seats.filter((seat) => seat !== away);
    for (const seat of this.seats) cut(seat, seat === away ? others : [away]);
    return () => {
      for (const seat of this.seats) cut(seat, []);
    };
  }

  async kill(): Promise<void> {
    const peers = [...this.#peers.values()];
    this.#peers.clear();
    for (const { child } of peers) child.kill('SIGKILL');
    await Promise.all(peers.map(({ exited }) => exited));
  }

  /** `round` is the round of a ballot, or a Raft term. */
  async standing(seat: number): Promise<{ leads: boolean; round: number }> {
    if (this.subject.system === 'quorate') {
      const { role, promised } = await this.status(seat);
      // A peer that has not yet heard of a ballot says `none`.
      return { leads: role === 'leader', round: Number.parseInt(promised, 10) || 0 };
    }
    const url = `http://${this.endpoint(seat)}/v3/maintenance/status`;
    const signal = AbortSignal.timeout(STATUS_TIMEOUT_MS);
    const response = await fetch(url, { method: 'POST', body: '{}', signal });
    const { header, leader, raftTerm } = (await response.json()) as EtcdStatus;
    return { leads: header.member_id === leader, round: Number(raftTerm) };
  }

  /** Of a Quorate peer. */
  status(seat: number) {
    return fetchStatus(this.endpoint(seat), STATUS_TIMEOUT_MS);
  }

  /** Waits for a peer to lead. Of two that think they do, it takes the later. */
  leader(): Promise<number> {
    this.#search ??= this.until(async () => {
      const asked = this.seats.map(async (seat) => ({ seat, ...(await this.standing(seat)) }));
      const answers = await Promise.all(asked.map((answer) => answer.catch(() => undefined)));
      const leaders = answers.flatMap((answer) => (answer?.leads ? [answer] : []));
      return leaders.sort((a, b) => b.round - a.round)[0]?.seat;
    }).finally(() => {
      this.#search = undefined;
    });
    return this.#search;
  }

  /** Returns a function that tells how many elections, won or lost, have been held since now. */
  async countElections(): Promise<() => Promise<number>> {
    const round = async () => {
      const all = await this.until(() => Promise.all(this.seats.map((at) => this.standing(at))));
      return Math.max(...all.map(({ round }) => round));
    };
    const first = await round();
    return async () => (await round()) - first;
  }

  /** A peer's resident memory: now, or the most since it started. */
  residentBytes(seat: number, field: 'VmRSS' | 'VmHWM' = 'VmRSS'): number {
    this.checkAlive();
    const status = readFileSync(`/proc/${this.#peers.get(seat)?.child.pid}/status`, 'utf8');
    return 1024 * Number(status.match(`${field}:\\s*(\\d+)`)?.[1]);
  }

  /** The CPU time that each of a peer's threads has had, by its id. */
  threadTimesUs(seat: number): Map<string, number> {
    const tasks = `/proc/${this.#peers.get(seat)?.child.pid}/task`;
    const times = new Map<string, number>();
    try {
      for (const id of readdirSync(tasks)) {
        times.set(id, Number.parseFloat(readFileSync(join(tasks, id, 'schedstat'), 'utf8')) / 1000);
      }
    } catch {
      // A thread has just ended. If the whole peer has, `checkAlive` will say so.
    }
    return times;
  }

  /** Polls until `probe` gives something without throwing. */
  async until<Result>(probe: () => Promise<Result | undefined>, pollMs = POLL_MS): Promise<Result> {
    const deadlineMs = performance.now() + PATIENCE_MS;
    while (performance.now() < deadlineMs && this.#peers.size > 0) {
      this.checkAlive();
      const result = await probe().catch(() => undefined);
      if (result !== undefined) return result;
      await sleep(pollMs);
    }
    throw new Error(`${this.subject.system} did not come to serve`);
  }

  checkAlive(): void {
    for (const [seat, { child, log }] of this.#peers) {
      const end = child.exitCode ?? child.signalCode;
      if (end !== null) throw new Error(`${this.subject.system} ${seat} exited (${end}):\n${log}`);
    }
  }

  #address(seat: number, offset = 0): string {
    const host = this.#rig.network ? addressOf(seat) : '127.0.0.1';
    return `${host}:${this.#basePort + 2 * seat + offset}`;
  }

  #quorate(...flags: string[]): string[] {
    const durability = `--durability=${this.subject.durability}`;
    // Nothing outside can reach the namespaces, and etcd runs without TLS too.
    if (this.#rig.network) flags.push('--insecure');
    return [process.execPath, this.subject.main ?? this.#rig.main, 'serve', durability, ...flags];
  }

  #etcd(seat: number): string[] {
    const peers = this.seats.map((other) => this.#address(other));
    return [
      this.#rig.etcd,
      ...etcdFlags(seat, peers, this.endpoint(seat)),
      `--quota-backend-bytes=${ETCD_QUOTA_BYTES}`,
    ];
  }

  #spawn(seat: number, command: string[]): void {
    const host = this.#rig.network?.hosts[seat];
    const [file = '', ...args] = [
      ...(host ? ['ip', 'netns', 'exec', host] : []),
      ...command,
      `--data-dir=${this.dataDir(seat)}`,
      ...(this.subject.flags ?? []),
    ];
    // No variable of the user's may change a setting.
    const env = { PATH: process.env.PATH };
    const child = spawn(file, args, { env, stdio: ['ignore', 'ignore', 'pipe', 'ipc'] });
    const peer = { child, log: '', exited: new Promise<void>((done) => child.once('exit', done)) };
    child.stderr?.setEncoding('utf8').on('data', (text) => {
      peer.log = (peer.log + text).slice(-LOG_TAIL_CHARACTERS);
    });
    this.#peers.set(seat, peer);
  }
}

export interface EtcdStatus {
  readonly header: { readonly member_id: string };
  readonly leader: string;
  readonly raftTerm: string;
}
