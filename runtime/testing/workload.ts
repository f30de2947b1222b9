/** Clients of a user's machine. Each has a session and one call at a time, and retries at any peer. */
import { userValues } from '../../actors/user-machine/values.ts';
import type { SessionEnvelope } from '../../machines/state/sessions/sessions.ts';
import type { UserReply } from '../../machines/state/user/layer.ts';
import { decodeSequence } from '../../transport/codec.ts';
import type { Cluster } from '../simulator/cluster.ts';
import { RetryingClient } from '../simulator/workloads/retrying-client.ts';
import type { Workload } from '../simulator/workloads/workload.ts';
import type { Environment } from './environment.ts';
import type { Oracle } from './oracle.ts';
import { show } from './recorder.ts';
import type { Random, SimulationSummary } from './types.ts';

const CLIENTS = 8;
const QUERY_CHANCE = 0.35;
/** About as many as a run has, so that its commands meet faults to the end. */
const BURSTS = { brief: 5, full: 11 };
const SKIP_CHANCE = 0.4;
const READY_POLL_MS = 50;
/** Timers and effects may set each other off for ever, and the cluster must come to rest. */
const MAX_UNPROMPTED = 20;
/** After the last command, timers and effects get this many turns of this length. */
const CLOSING_TURNS = 4;
const CLOSING_TURN_MS = 1200;

export interface Plan {
  readonly commands: number;
  readonly isBrief: boolean;
  readonly command: (random: Random) => unknown;
  readonly query?: (random: Random) => unknown;
  readonly oracle: Oracle;
  readonly environment: Environment;
  readonly summary: SimulationSummary;
}

interface Client {
  readonly session: string;
  sequence: number;
}

export class MachineWorkload implements Workload {
  readonly #cluster: Cluster;
  readonly #plan: Plan;
  readonly #client: RetryingClient;
  readonly #idle: Client[] = [];
  /** Commands. */
  #allowed = 0;
  #sent = 0;
  /** Commands and queries. */
  #calls = 0;
  #answers = 0;
  #clients = 0;
  #isOver = false;

  constructor(cluster: Cluster, plan: Plan) {
    this.#cluster = cluster;
    this.#plan = plan;
    this.#client = new RetryingClient(cluster);
    plan.environment.isPaused = () =>
      this.#isOver || (this.#calls === this.#answers && plan.oracle.unprompted >= MAX_UNPROMPTED);
    this.#client.whenMachineIsReady(READY_POLL_MS, () => this.#openSessions());
  }

  burst(): void {
    const { commands, isBrief, environment } = this.#plan;
    const { dice } = this.#cluster;
    if (dice.chance(SKIP_CHANCE)) environment.skipToTimer();
    this.#allow(dice.between(0.5, 1.5) * (commands / BURSTS[isBrief ? 'brief' : 'full']));
  }

  /** The clients try every peer, so it is enough that those which are healthy serve them. */
  demand(): Promise<void> {
    this.burst();
    return this.#finish();
  }

  async judge(): Promise<void> {
    const { oracle, environment } = this.#plan;
    await this.#cluster.runUntil('the clients have sessions', () => this.#clients === CLIENTS);
    this.#allow(Infinity);
    await this.#finish();
    for (let turn = 0; turn < CLOSING_TURNS && !environment.isPaused(); turn++) {
      const { effects, timerInMs } = oracle.pending;
      if (effects === 0 && timerInMs === Infinity) break;
      if (effects === 0 || turn > 0) environment.skipToTimer();
      await this.#cluster.runFor(CLOSING_TURN_MS);
    }
    this.#isOver = true;
    oracle.judge();
  }

  #openSessions(): void {
    for (let nonce = 0; nonce < CLIENTS; nonce++) {
      this.#client.send<string>('command', { op: 'openSession', nonce }, (session) => {
        this.#clients++;
        this.#call({ session, sequence: 0 });
      });
    }
  }

  #allow(commands: number): void {
    this.#allowed = Math.min(this.#allowed + commands, this.#plan.commands);
    for (const client of this.#idle.splice(0)) this.#call(client);
  }

  /** However long that takes, so long as answers keep coming. */
  async #finish(): Promise<void> {
    while (this.#answers < this.#calls) {
      const answers = this.#answers;
      await this.#cluster.runUntil('a request succeeds', () => this.#answers > answers);
    }
  }

  #call(client: Client): void {
    if (this.#sent >= this.#allowed) {
      this.#idle.push(client);
      return;
    }
    const { dice } = this.#cluster;
    const { command, query, oracle, summary } = this.#plan;
    const isQuery = query !== undefined && dice.chance(QUERY_CHANCE);
    const value = isQuery ? query(dice) : command(dice);
    const body = userValues.encode(value, isQuery ? 'the query' : 'the command');
    const call = this.#calls++;
    const check = oracle.expect(call, !isQuery);
    const finish = (reply: UserReply): void => {
      this.#answers++;
      check(reply);
      this.#call(client);
    };
    const text = (): string => `${isQuery ? 'query' : 'apply'} ${show(value)}`;
    if (isQuery) {
      summary.queries++;
      this.#client.send('query', { op: 'read', body, call }, finish, text);
      return;
    }
    this.#sent++;
    const sequence = client.sequence++;
    const place = { session: client.session, sequence, floor: sequence };
    const commands = [{ op: 'submit', body, call }];
    const envelope: SessionEnvelope = { op: 'envelope', ...place, commands };
    const unwrap = (replies: Uint8Array): void => {
      const [{ result }] = decodeSequence(replies) as [{ result: UserReply }];
      summary.commands++;
      if (!(result instanceof Uint8Array)) summary.rejected++;
      finish(result);
    };
    this.#client.send('command', envelope, unwrap, text);
  }
}
