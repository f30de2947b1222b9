/** Puts, gets, deletes and compare-and-swaps on a few keys, checked for linearizability. */
import type { Outcome } from '../../../actors/gateway/service.ts';
import type { PeerId } from '../../../machines/paxos/membership.ts';
import type { OperationResult } from '../../../machines/state/kv/commands.ts';
import type { Counts } from '../checkers/coverage.ts';
import { checkLinearizability } from '../checkers/linearizability.ts';
import {
  type Register,
  type RegisterInput,
  type RegisterOperation,
  registerModel,
} from '../checkers/register-model.ts';
import type { Cluster } from '../cluster.ts';
import { outputOf, requestOf } from './register-requests.ts';
import type { Workload } from './workload.ts';

interface Client {
  readonly id: number;
  /** One that does not have its requests forwarded follows redirects instead. */
  readonly forward: boolean;
  peer: PeerId;
}

/** One may wait out batches that were lost before the healing, and one a change of leader. */
const MAX_FINAL_ATTEMPTS = 3;
const MAX_REDIRECTS = 2;

export class RegisterWorkload implements Workload {
  readonly #cluster: Cluster;
  readonly #counts: Counts;
  readonly #history: RegisterOperation[] = [];
  readonly #keys: string[];
  readonly #clients: Client[];
  readonly #ops: RegisterInput['op'][];
  readonly #padding: number;
  /** The value of each key that a client saw last, which gives a swap a fair chance. */
  readonly #guesses = new Map<string, Register>();
  #values = 0;
  #pending = 0;

  constructor(cluster: Cluster, counts: Counts) {
    const { dice, peers } = cluster;
    const forwarding = dice.pick([0, 0.5, 0.5, 1]);
    this.#cluster = cluster;
    this.#counts = counts;
    this.#keys = Array.from({ length: dice.integer(2, 5) }, (_, number) => `k${number}`);
    this.#clients = Array.from({ length: dice.integer(2, 5) }, (_, id) => ({
      id,
      forward: dice.chance(forwarding),
      peer: dice.pick(peers).id,
    }));
    const gets = Array<'get'>(dice.pick([1, 3, 6])).fill('get');
    this.#ops = ['put', 'put', 'cas', 'delete', ...gets];
    // Records tear only if they span sectors, and only a large state takes many snapshot chunks.
    this.#padding = dice.chance(0.02) ? 40_000 : dice.pick([0, 0, 200, 1500]);
  }

  burst(): void {
    const { dice, options } = this.#cluster;
    for (let count = dice.integer(2, 4); count > 0; count--) {
      const client = dice.pick(this.#clients);
      const inputs = Array.from({ length: dice.pick([1, 1, 2, 4]) }, () => this.#draw());
      const delayMs = dice.between(0, 3 * (options.latencyMs + options.syncLatencyMs));
      this.#cluster.after(delayMs, () => this.#pipeline(client, inputs, MAX_REDIRECTS));
    }
  }

  async demand(peers: readonly PeerId[]): Promise<void> {
    for (const peer of peers) {
      this.#retryUntilDone(peer, { op: 'put', key: `own${peer}`, value: this.#newValue() });
    }
    await this.#replies();
  }

  async judge(): Promise<void> {
    const cluster = this.#cluster;
    // These show whether an acknowledged write was lost.
    for (const key of this.#keys) {
      this.#retryUntilDone(cluster.dice.pick(cluster.peers).id, { op: 'get', key });
    }
    await this.#replies();
    const verdict = checkLinearizability(registerModel, this.#history);
    if (verdict.verdict !== 'linearizable') cluster.violate('linearizability', verdict.explanation);
  }

  #replies(): Promise<void> {
    return this.#cluster.runUntil('every request has its reply', () => this.#pending === 0);
  }

  #retryUntilDone(peer: PeerId, input: RegisterInput, attempts = MAX_FINAL_ATTEMPTS): void {
    this.#submit({ id: this.#clients.length + peer, forward: true, peer }, input, (outcome) => {
      if (outcome.ok) return;
      if (attempts > 1) this.#retryUntilDone(peer, input, attempts - 1);
      else this.#cluster.violate('progress', `healed, peer ${peer} still says: ${outcome.message}`);
    });
  }

  #draw(): RegisterInput {
    const { dice } = this.#cluster;
    const key = dice.pick(this.#keys);
    const op = dice.pick(this.#ops);
    if (op === 'get' || op === 'delete') return { op, key };
    const value = this.#newValue();
    if (op === 'put') return { op, key, value };
    return { op, key, value, expected: this.#guesses.get(key) ?? null };
  }

  #newValue(): string {
    return `v${++this.#values}`;
  }

  /** Sends the requests one after another, without waiting for replies. */
  #pipeline(client: Client, inputs: readonly RegisterInput[], redirects: number): void {
    const cluster = this.#cluster;
    const connection = { ...client };
    const revisions: (number | undefined)[] = [];
    const redirected: RegisterInput[] = [];
    let left = inputs.length;
    const send = (place: number, input: RegisterInput | undefined): void => {
      if (!input) return;
      this.#submit(connection, input, (outcome) => {
        if (outcome.ok) revisions[place] = outcome.result.revision;
        else if (outcome.leader === undefined) client.peer = cluster.dice.pick(cluster.peers).id;
        else {
          client.peer = outcome.leader;
          redirected.push(input);
        }
        if (--left > 0) return;
        if (outcome.ok && input.op !== 'get') this.#readElsewhere(input.key);
        if (!client.forward) this.#checkOrder(connection, revisions);
        if (redirected.length > 0 && redirects > 0)
          this.#pipeline(client, redirected, redirects - 1);
      });
      if (cluster.dice.chance(0.6)) send(place + 1, inputs[place + 1]);
      else {
        this.#pending++;
        cluster.after(cluster.dice.between(0, cluster.options.latencyMs), () => {
          this.#pending--;
          send(place + 1, inputs[place + 1]);
        });
      }
    };
    send(0, inputs[0]);
  }

  /** A lone read, just after a write, at a peer that may be lagging or deposed. */
  #readElsewhere(key: string): void {
    const { dice, peers } = this.#cluster;
    const peer = dice.pick(peers).id;
    const reader = { id: this.#clients.length + peer, forward: true, peer };
    if (dice.chance(0.5)) this.#submit(reader, { op: 'get', key }, () => {});
  }

  /** Each result carries the store's revision, which shows the order in which they ran. */
  #checkOrder({ id, peer }: Client, revisions: readonly (number | undefined)[]): void {
    const ran = revisions.filter((revision) => revision !== undefined);
    if (ran.every((revision, place) => revision >= (ran[place - 1] ?? 0))) return;
    const detail = `client ${id} at peer ${peer} got revisions ${ran.join(', ')}`;
    this.#cluster.violate('pipelined requests run in order', detail);
  }

  #submit(
    { id: client, peer, forward }: Client,
    input: RegisterInput,
    then: (outcome: Outcome<OperationResult>) => void,
  ): void {
    const cluster = this.#cluster;
    const call = { client, input, start: cluster.nowMs };
    const done = (outcome: Outcome<OperationResult>): void => {
      const end = cluster.nowMs;
      if (outcome.ok) {
        const output = outputOf(input, outcome.result, this.#padding);
        // A write makes its revision, and whatever only looks at that revision follows it.
        const rank = 2 * outcome.result.revision + (input.op === 'put' || output === true ? 0 : 1);
        this.#history.push({ ...call, end, outcome: 'ok', output, rank });
        this.#counts['answered requests']++;
        if (input.op === 'put') this.#guesses.set(input.key, input.value);
        if (input.op === 'get') this.#guesses.set(input.key, output as Register);
      } else if (outcome.code === 'unknown') {
        if (input.op !== 'get') this.#history.push({ ...call, outcome: 'unknown' });
        this.#counts['unknown outcomes']++;
      } else {
        if (outcome.code === 'rejected') cluster.violate('valid requests run', outcome.message);
        this.#history.push({ ...call, end, outcome: 'failed' });
        this.#counts['failed requests']++;
      }
      cluster.after(0, () => {
        then(outcome);
        this.#pending--;
      });
    };
    this.#pending++;
    cluster.submit(peer, { ...requestOf(input, this.#padding), forward, done });
  }
}
