/** Clients of a user's machine. Each has a session and one call at a time, and retries at any peer. */
import { userValues } from '../../actors/user-machine/values.ts';
import type { PeerId } from '../../machines/paxos/membership.ts';
import type { SessionEnvelope } from '../../machines/state/sessions/sessions.ts';
import type { Offer, UserReply } from '../../machines/state/user/layer.ts';
import type { Machine } from '../../machines/state/user/types.ts';
import { decodeSequence } from '../../transport/codec.ts';
import { checkLinearizability, type Operation } from '../simulator/checkers/linearizability.ts';
import type { Cluster } from '../simulator/cluster.ts';
import { RetryingClient } from '../simulator/workloads/retrying-client.ts';
import type { Workload } from '../simulator/workloads/workload.ts';
import { type Input, modelOf, outputOf } from './model.ts';
import type { Random, SimulationSummary } from './types.ts';

export const MACHINE_ID = 'simulated';

const CLIENTS = 4;
const MAX_CALLS_PER_BURST = 3;
const QUERY_CHANCE = 0.35;

interface Plan {
  readonly command: (random: Random) => unknown;
  readonly query?: (random: Random) => unknown;
  readonly linearizability?: boolean;
}

interface Client {
  readonly session: string;
  sequence: number;
}

export class MachineWorkload implements Workload {
  readonly #cluster: Cluster;
  readonly #machine: Machine;
  readonly #plan: Plan;
  readonly #summary: SimulationSummary;
  readonly #client: RetryingClient;
  readonly #idle: Client[] = [];
  readonly #history: Operation<Input, string>[] = [];
  /** Orders the starts and ends of calls, which may share a virtual instant. */
  #moment = 0;

  constructor(cluster: Cluster, machine: Machine, plan: Plan, summary: SimulationSummary) {
    this.#cluster = cluster;
    this.#machine = machine;
    this.#plan = plan;
    this.#summary = summary;
    this.#client = new RetryingClient(cluster);
    const offer: Offer = { op: 'offerMachine', machineId: MACHINE_ID, seat: 0, voters: [0] };
    this.#client.send('command', offer, () => {
      for (let nonce = 0; nonce < CLIENTS; nonce++) {
        this.#client.send<string>('command', { op: 'openSession', nonce }, (session) =>
          this.#call({ session, sequence: 0 }, 1),
        );
      }
    });
  }

  burst(): void {
    for (const client of this.#idle.splice(0)) {
      this.#call(client, this.#cluster.dice.integer(1, MAX_CALLS_PER_BURST));
    }
  }

  /** The clients try every peer, so it is enough that those which are healthy serve them. */
  demand(_: readonly PeerId[]): Promise<void> {
    this.burst();
    return this.#client.finish();
  }

  async judge(): Promise<void> {
    await this.#client.finish();
    if (this.#plan.linearizability === false) return;
    const found = checkLinearizability(modelOf(this.#machine), this.#history);
    if (found.verdict === 'undecided') this.#summary.undecided++;
    if (found.verdict === 'violation') this.#cluster.violate('linearizability', found.explanation);
  }

  #call(client: Client, callsLeft: number): void {
    const { dice } = this.#cluster;
    const { command, query } = this.#plan;
    const start = this.#moment++;
    const input: Input =
      query && dice.chance(QUERY_CHANCE)
        ? { op: 'read', body: userValues.encode(query(dice), 'the query') }
        : { op: 'submit', body: userValues.encode(command(dice), 'the command') };
    const finish = (reply: UserReply): void => {
      const call = { client: client.session, input, start, end: this.#moment++ };
      this.#history.push({ ...call, outcome: 'ok', output: outputOf(reply) });
      if (callsLeft > 1) this.#call(client, callsLeft - 1);
      else this.#idle.push(client);
    };
    if (input.op === 'submit') {
      this.#submit(client, input, finish);
    } else {
      this.#summary.queries++;
      this.#client.send('query', input, finish);
    }
  }

  #submit(client: Client, command: Input, then: (reply: UserReply) => void): void {
    const { session } = client;
    const sequence = client.sequence++;
    const place = { session, sequence, floor: sequence };
    const envelope: SessionEnvelope = { op: 'envelope', ...place, commands: [command] };
    this.#client.send<Uint8Array>('command', envelope, (replies) => {
      const [{ result }] = decodeSequence(replies) as [{ result: UserReply }];
      this.#summary.commands++;
      if (!(result instanceof Uint8Array)) this.#summary.rejected++;
      then(result);
    });
  }
}
