/** A cluster of real peers on this machine, for `quorate dev`, the inspector and tests. */
import { EventEmitter } from 'node:events';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { fileURLToPath } from 'node:url';
import { OperatorError } from '../../actors/host/operator-error.ts';
import { fetchStatus } from '../protocols/http/client.ts';
import type { StatusReport } from '../protocols/http/status-report.ts';
import { defaultClientAddress } from '../settings/address.ts';
import { accessOf } from '../settings/security.ts';
import type { Options } from '../settings/settings.ts';
import { type Key, ROWS, variableOf } from '../settings/table.ts';
import { type Exit, type LogEntry, PeerProcess } from './peer-process.ts';

interface LocalClusterOptions {
  readonly size: number;
  /** Peer N listens for peers on `basePort + 2N`, and for clients one port up. */
  readonly basePort: number;
  /** Each peer gets a folder in it. */
  readonly dataDir: string;
  /** For every peer. */
  readonly settings?: Options;
  readonly env?: NodeJS.ProcessEnv;
  /** The script of the `quorate` command, if not the one beside this module. */
  readonly main?: string;
}

/** Two seats, between which nothing passes in either direction. */
export type Link = readonly [number, number];

const MAIN = fileURLToPath(new URL('../cli/main.js', import.meta.url));
const STATUS_TIMEOUT_MS = 1000;
const POLL_MS = 25;
/** These go to a peer as variables, since anyone on the machine can read its flags. */
const SECRETS: readonly Key[] = ['user', 'password', 'inspectToken'];

export class LocalCluster extends EventEmitter<{
  log: [seat: number, entry: LogEntry];
  start: [seat: number];
  exit: [seat: number, exit: Exit];
}> {
  /** Those of the founders, and then of any peers that have joined. */
  readonly seats: number[];
  /** The script that peers are started from. */
  main: string;
  /** For every peer that starts from now on. */
  overrides: Options = {};
  readonly #options: LocalClusterOptions;
  readonly #processes = new Map<number, PeerProcess>();
  /** The seats that have had a process since all were last stopped. */
  readonly #known = new Set<number>();
  readonly #joiners = new Map<number, Options>();
  #cuts: readonly Link[] = [];
  #stopped = false;

  constructor(options: LocalClusterOptions) {
    super();
    this.#options = options;
    this.main = options.main ?? MAIN;
    this.seats = Array.from({ length: options.size }, (_, seat) => seat);
  }

  /** The client addresses, by seat. */
  get endpoints(): string[] {
    return this.seats.map((seat) => this.endpoint(seat));
  }

  /** The seats whose processes are alive, paused or not. */
  get running(): number[] {
    return this.seats.filter((seat) => this.#processes.get(seat)?.isRunning);
  }

  get cuts(): readonly Link[] {
    return this.#cuts;
  }

  peerAddress(seat: number): string {
    return `127.0.0.1:${this.#options.basePort + 2 * seat}`;
  }

  endpoint(seat: number): string {
    return defaultClientAddress(this.peerAddress(seat));
  }

  dataDir(seat: number): string {
    return join(this.#options.dataDir, `peer-${seat}`);
  }

  /** The seat's latest process, which may have exited. */
  process(seat: number): PeerProcess {
    const peer = this.#processes.get(seat);
    if (peer === undefined) throw new OperatorError(`peer ${seat} was never started`);
    return peer;
  }

  /** Starts every peer, or none: if one fails, the others are stopped. */
  async start(): Promise<void> {
    try {
      await Promise.all(this.seats.map((seat) => this.startPeer(seat)));
    } catch (error) {
      await this.stopPeers();
      throw error;
    }
  }

  /** Resolves once its ports listen. `overrides` last for this run of the peer. */
  async startPeer(seat: number, overrides: Options = {}): Promise<void> {
    if (this.#stopped) throw new OperatorError('the cluster has been stopped');
    if (this.running.includes(seat)) throw new OperatorError(`peer ${seat} is already running`);
    const settings: Options = {
      ...this.#options.settings,
      ...this.overrides,
      id: seat,
      peers: this.seats.slice(0, this.#options.size).map((other) => this.peerAddress(other)),
      listenPeer: this.peerAddress(seat),
      listenClient: this.endpoint(seat),
      advertisePeer: undefined,
      advertiseClient: undefined,
      join: undefined,
      name: undefined,
      initialCluster: undefined,
      initialClusterState: undefined,
      dataDir: this.dataDir(seat),
      // In memory mode only its first process has the state that the others know it by.
      ...(this.#options.settings?.durability === 'memory' &&
        this.#known.has(seat) && { replace: true }),
      ...this.#joiners.get(seat),
      ...overrides,
    };
    const flags: string[] = [];
    const env = { ...process.env, ...this.#options.env };
    for (const [key, { name }] of ROWS) {
      if (settings[key] === undefined) continue;
      if (SECRETS.includes(key)) env[variableOf(name)] = String(settings[key]);
      else flags.push(`--${name}=${settings[key]}`);
    }
    const peer = new PeerProcess(seat, {
      main: this.main,
      flags,
      env,
      onLog: (entry) => this.emit('log', seat, entry),
    });
    this.#processes.set(seat, peer);
    this.#known.add(seat);
    this.emit('start', seat);
    void peer.exited.then((exit) => this.emit('exit', seat, exit));
    await peer.ready;
    if (this.#cuts.length > 0) await this.#applyCuts(seat);
  }

  /** Starts one more peer, which joins through the others. Resolves with its place in `seats`. */
  async join(overrides?: Options): Promise<number> {
    const seat = this.seats.length;
    this.#joiners.set(seat, { id: undefined, peers: undefined, join: this.endpoints });
    this.seats.push(seat);
    await this.startPeer(seat, overrides);
    return seat;
  }

  /** Resolves once the peer has exited. */
  kill(seat: number, signal: NodeJS.Signals = 'SIGKILL'): Promise<Exit> {
    this.process(seat).signal(signal);
    return this.process(seat).exited;
  }

  /** Kills the peer if it is running, and starts it on the same data or, in memory mode, replaces it. */
  async restart(seat: number, overrides?: Options): Promise<void> {
    await this.kill(seat);
    await this.startPeer(seat, overrides);
  }

  pause(seat: number): void {
    this.process(seat).signal('SIGSTOP');
  }

  resume(seat: number): void {
    this.process(seat).signal('SIGCONT');
  }

  /**
   * Cuts exactly these links and heals all others. It resolves once every running peer has obeyed,
   * which a paused one cannot. A peer that restarts is cut again as soon as it is ready.
   */
  async cutLinks(links: readonly Link[]): Promise<void> {
    this.#cuts = links;
    await Promise.all(this.running.map((seat) => this.#applyCuts(seat)));
  }

  status(seat: number): Promise<StatusReport> {
    const { tls } = accessOf(this.#options.settings ?? {});
    return fetchStatus(this.endpoint(seat), STATUS_TIMEOUT_MS, tls);
  }

  /** Waits for a peer that leads and that a majority of the cluster follows, asking only `among`. */
  async leader(among?: readonly number[], timeoutMs = 30_000): Promise<number> {
    const deadlineMs = performance.now() + timeoutMs;
    while (!this.#stopped && performance.now() < deadlineMs) {
      const asked = (among ?? this.running).map((seat) => this.status(seat).catch(() => undefined));
      const reports = await Promise.all(asked);
      const isFollowed = ({ id, members }: StatusReport): boolean =>
        reports.filter((report) => report?.leader === id).length >
        members.filter(({ voter }) => voter).length / 2;
      const leader = reports.find((report) => report?.role === 'leader' && isFollowed(report));
      if (leader !== undefined) return leader.id;
      await sleep(POLL_MS);
    }
    throw new OperatorError(`no leader was elected within ${timeoutMs} ms`);
  }

  /** Stops every peer cleanly, for good. */
  async stop(): Promise<void> {
    this.#stopped = true;
    await this.stopPeers();
  }

  /** Stops every peer cleanly. In memory mode, the next `start` founds the cluster anew. */
  async stopPeers(): Promise<void> {
    this.#known.clear();
    await Promise.all([...this.#processes.values()].map((peer) => peer.stop()));
  }

  /** Stops every peer with SIGKILL, for good. The signals are sent before it returns. */
  async abort(): Promise<void> {
    this.#stopped = true;
    await Promise.all(this.running.map((seat) => this.kill(seat)));
  }

  #applyCuts(seat: number): Promise<void> {
    const others = this.#cuts.flatMap(([a, b]) => (a === seat ? [b] : b === seat ? [a] : []));
    return this.process(seat).cutLinks(others);
  }
}
