/** Timers, effects, notifications and durable actors, beside the registers, and perhaps a new version. */
import type { Clock } from '../../../../actors/host/ports.ts';
import { userValues } from '../../../../actors/user-machine/values.ts';
import type { PeerId } from '../../../../machines/paxos/membership.ts';
import { createReplica } from '../../../../machines/state/replica.ts';
import { MAX_DATE_LEAD_MS } from '../../../../machines/state/time/stamp.ts';
import { NOT_YET } from '../../../../machines/state/user/commands.ts';
import { UserLayer, type UserReply } from '../../../../machines/state/user/layer.ts';
import { encode } from '../../../../transport/codec.ts';
import type { Call } from '../../checkers/calls.ts';
import type { Counts } from '../../checkers/coverage.ts';
import { EffectCheck } from '../../checkers/effects.ts';
import { TimerCheck } from '../../checkers/timers.ts';
import type { Cluster } from '../../cluster.ts';
import type { Scenario } from '../../plan.ts';
import type { SimulatedPeer } from '../../world/peer.ts';
import { EPOCH_MS, type UserPorts } from '../../world/world.ts';
import { RegisterWorkload } from '../registers.ts';
import { RetryingClient } from '../retrying-client.ts';
import type { Workload } from '../workload.ts';
import { Deployer } from './deployer.ts';
import { Exchanges } from './exchanges.ts';
import { Followers } from './followers.ts';
import { type Command, loadModule, type Order, PLAIN, type Summary } from './module.ts';
import { PLAYERS } from './players.ts';
import { simulatedRunner } from './runner.ts';

const POLL_MS = 100;
const PATIENCE_MS = 60_000;
/** Longer than a leader sleeps, and than peers wait to compare their clocks. */
const IDLE_MS = 1300;
const IDLE_ATTEMPTS = 8;
/** What the manual promises, beside the time that a slot takes. */
const PROMPT_MS = 100;
const PROBE_MS = 120;
const DISTANT_MS = 1e12;

export class MachineWorkload implements Workload {
  readonly #cluster: Cluster;
  readonly #counts: Counts;
  readonly #client: RetryingClient;
  readonly #registers: RegisterWorkload;
  readonly #timers: TimerCheck;
  readonly #effects: EffectCheck;
  readonly #exchanges: Exchanges;
  readonly #followers: Followers;
  readonly #deployer: Deployer | undefined;
  /** Until the cluster has the machine and the feature level, the commands that wait. */
  #waiting: (readonly Order[])[] | undefined = [];
  #calls = 0;
  #commands = 0;
  #inputs = 0;
  #runs = 0;
  #hasEnded = false;

  constructor(cluster: Cluster, counts: Counts, { isDeployed, duty }: Scenario) {
    this.#cluster = cluster;
    this.#counts = counts;
    this.#client = new RetryingClient(cluster);
    this.#registers = new RegisterWorkload(cluster, counts);
    this.#timers = new TimerCheck(cluster, counts);
    this.#effects = new EffectCheck(cluster, counts);
    this.#exchanges = new Exchanges(cluster, counts, this.#effects);
    this.#followers = new Followers(cluster, counts);
    this.#deployer = isDeployed ? new Deployer(cluster, counts, duty !== undefined) : undefined;
    this.#client.whenMachineIsReady(POLL_MS, () => this.#onReady());
  }

  /** What a process of this peer loads as it starts. */
  portsOf(threadClock: Clock, id: PeerId): UserPorts {
    const [counts, check, { dice }] = [this.#counts, this.#effects, this.#cluster];
    const peer = this.#cluster.peer(id);
    const startMs = threadClock.now();
    const clock = {
      ...threadClock,
      now: () => threadClock.now() - startMs,
      wallMs: () => EPOCH_MS + threadClock.wallMs(),
    };
    const loaded = loadModule(this.#deployer?.versionOf(id) ?? 1, {
      called: (call) => this.#called(call, peer),
      beginRun: () => ({ run: ++this.#runs, fails: dice.chance(0.25) }),
    });
    const layer = new UserLayer(userValues, loaded);
    const runner = simulatedRunner({
      ...{ peer, clock, dice, counts, check, versions: layer.versions },
      ending: ({ id: effect }) => this.#overtake(effect, peer),
    });
    return { layer, clock, runner, machine: createReplica({ encode, layers: [layer] }) };
  }

  /** Most runs would otherwise be over before the machine had begun. */
  async begin(): Promise<void> {
    if (this.#cluster.dice.chance(0.85)) await this.#untilReady();
  }

  burst(): void {
    const { dice, options } = this.#cluster;
    if (dice.chance(0.5)) this.#registers.burst();
    this.#followers.burst();
    for (let count = dice.integer(1, 3); count > 0; count--) {
      const orders = Array.from({ length: dice.integer(1, 3) }, () => this.#draw());
      const delayMs = dice.between(0, 3 * (options.latencyMs + options.syncLatencyMs));
      this.#cluster.after(delayMs, () => this.#submit(orders));
    }
  }

  end(): void {
    this.#hasEnded = true;
    // Before the cluster has agreed on the first version, it would agree on the second.
    if (!this.#waiting) this.#deployer?.finish();
  }

  demand(peers: readonly PeerId[]): Promise<void> {
    return this.#registers.demand(peers);
  }

  async judge(): Promise<void> {
    const deployer = this.#deployer;
    await this.#registers.judge();
    await this.#untilReady();
    deployer?.finish();
    await this.#client.finish();
    await this.#until('the version switches', () => deployer?.isMigrated === false && 'it has not');
    await this.#untilAtRest();
    this.#exchanges.judge(deployer ? 2 : 1);
    this.#submit([['setTimer', `${PLAIN}distant`, DISTANT_MS, 0]]);
    await this.#client.finish();
    await this.#demandIdleness();
    await this.#judgeSummary();
    if (!this.#timers.hasDrifted) await this.#demandPromptness();
    await this.#until(
      'notifications come once, in order',
      () => !this.#followers.areUpToDate && 'some have not come',
    );
  }

  #called(call: Call, peer: SimulatedPeer): void {
    this.#effects.runsOf(peer).calls = call.place + 1;
    this.#deployer?.called(call, peer);
    if (call.place < this.#calls) return;
    this.#calls++;
    if (call.given.kind === 'failure') {
      this.#cluster.violate('valid requests run', JSON.stringify(call.given.failure));
    }
    this.#timers.called(call, peer);
    this.#effects.called(call);
    this.#exchanges.called(call);
    this.#followers.called(call);
  }

  /** The ids are few, so that many replace one that is pending. */
  #draw(): Order {
    const { dice } = this.#cluster;
    const [timer, effect] = [`${PLAIN}t${dice.integer(1, 6)}`, `${PLAIN}e${dice.integer(1, 6)}`];
    const kind = dice.integer(1, 10);
    if (kind <= 3) {
      const delayMs = dice.integer(0, dice.pick([0, 300, 3000, 3000]));
      return ['setTimer', timer, delayMs, dice.pick([0, 0, 2])];
    }
    if (kind <= 7) {
      const series = dice.chance(0.4) ? 'series' : undefined;
      return ['startEffect', effect, 'work', ++this.#inputs, { series }];
    }
    if (kind === 8) return dice.chance(0.5) ? ['cancelTimer', timer] : ['cancelEffect', effect];
    const event = { type: 'serve', to: dice.pick(PLAYERS), hops: dice.integer(0, 2) } as const;
    return ['serve', dice.pick(PLAYERS), event];
  }

  /** Replaces an effect in the moment between its end and its report. */
  #overtake(id: string, peer: SimulatedPeer): void {
    if (this.#hasEnded || !id.startsWith(PLAIN) || !this.#cluster.dice.chance(0.15)) return;
    this.#submit([['startEffect', id, 'work', ++this.#inputs]], peer.id);
  }

  #submit(orders: readonly Order[], first?: PeerId): void {
    if (this.#waiting) {
      this.#waiting.push(orders);
      return;
    }
    const cluster = this.#cluster;
    const command: Command = { number: ++this.#commands, sentMs: cluster.nowMs, orders };
    const body = { op: 'submit', body: userValues.encode(command, 'the command') };
    const check = (reply: UserReply): void => {
      if (reply instanceof Uint8Array) return;
      if (reply.message === NOT_YET) cluster.after(POLL_MS, send);
      else cluster.violate('valid requests run', `${reply.name}: ${reply.message}`);
    };
    const send = (): void =>
      this.#client.send('command', body, check, () => JSON.stringify(orders));
    if (first !== undefined) cluster.submit(first, { kind: 'command', body });
    send();
  }

  #onReady(): void {
    const waiting = this.#waiting ?? [];
    this.#waiting = undefined;
    for (const orders of waiting) this.#submit(orders);
    if (!this.#hasEnded) this.#deployer?.begin();
  }

  #untilReady(): Promise<void> {
    return this.#cluster.runUntil('the cluster has its machine', () => !this.#waiting);
  }

  /** `lack` says what is still wanting, if anything. */
  async #until(invariant: string, lack: () => string | false | undefined): Promise<void> {
    const cluster = this.#cluster;
    const untilMs = cluster.nowMs + PATIENCE_MS;
    for (let detail = lack(); detail; detail = lack()) {
      if (!(await cluster.step(untilMs))) cluster.violate(invariant, `healed, ${detail}`);
    }
  }

  async #untilAtRest(): Promise<void> {
    const firstOf = (pending: ReadonlyMap<string, unknown>) => (): string | false =>
      pending.size > 0 && `${[...pending.keys()]} is still pending`;
    const [timer, effect] = [firstOf(this.#timers.pending), firstOf(this.#effects.pending)];
    while (timer() || effect()) {
      await this.#until('every timer fires', timer);
      await this.#until('every effect runs to its end', effect);
    }
  }

  /** The date may yet have to be corrected, and peers that have just started make their offers. */
  async #demandIdleness(): Promise<void> {
    const cluster = this.#cluster;
    for (let attempt = 0; attempt < IDLE_ATTEMPTS; attempt++) {
      const { lastDecided } = cluster;
      await cluster.runFor(IDLE_MS + 2 * cluster.options.roundTripMs);
      if (cluster.lastDecided === lastDecided) return;
    }
    cluster.violate('an idle cluster writes nothing', `it is at slot ${cluster.lastDecided}`);
  }

  async #judgeSummary(): Promise<void> {
    const cluster = this.#cluster;
    const wallsMs = (): number[] =>
      cluster.peers
        .map((peer) => EPOCH_MS + peer.clockMs + peer.wallOffsetMs)
        .sort((a, b) => a - b);
    const before = wallsMs();
    const body = userValues.encode(undefined, 'the query');
    const reply = await this.#client.query<Uint8Array>({ op: 'read', body });
    const { nowMs, commands, unmigrated } = userValues.decode(reply) as Summary;
    if (commands !== this.#commands || (this.#deployer && unmigrated > 0)) {
      const detail = `${commands} of ${this.#commands} are counted, ${unmigrated} by version 1`;
      cluster.violate('no command is lost', detail);
    }
    const errorMs = MAX_DATE_LEAD_MS + this.#slotMs;
    const leastMs = (before[(before.length - 1) >> 1] as number) - errorMs;
    const mostMs = (wallsMs()[before.length >> 1] as number) + errorMs;
    if (this.#timers.hasDrifted || (nowMs >= leastMs && nowMs <= mostMs)) return;
    cluster.violate('the date follows the clocks', `${nowMs} is not from ${leastMs} to ${mostMs}`);
  }

  async #demandPromptness(): Promise<void> {
    const cluster = this.#cluster;
    const { disturbances } = cluster;
    const id = `${PLAIN}probe`;
    const startMs = cluster.nowMs;
    this.#submit([['setTimer', id, PROBE_MS, 0]]);
    await this.#client.finish();
    const dueMs = cluster.nowMs + PROBE_MS;
    await this.#until('every timer fires', () => this.#timers.pending.has(id) && `${id} has not`);
    const lateMs = Math.round(cluster.nowMs - dueMs);
    const isHealthy = cluster.disturbances === disturbances && this.#timers.eraSinceMs < startMs;
    if (!isHealthy || lateMs <= PROMPT_MS + this.#slotMs) return;
    cluster.violate('a timer fires promptly', `on a healthy cluster, one was ${lateMs} ms late`);
  }

  /** The most that it takes to measure the time and to have a slot chosen. */
  get #slotMs(): number {
    const { roundTripMs, latencyMs, syncLatencyMs, threadLatencyMs } = this.#cluster.options;
    return 2 * roundTripMs + 4 * (latencyMs + syncLatencyMs + threadLatencyMs);
  }
}
