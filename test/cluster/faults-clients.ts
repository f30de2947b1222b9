/** Concurrent clients of real peers, which record all that they ask and are told. */
import { setTimeout as sleep } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { connect, UnavailableError, UnknownOutcomeError } from '../../runtime/index.ts';
import { LineClient } from '../../runtime/protocols/line/client.ts';
import type {
  RegisterInput,
  RegisterOperation,
} from '../../runtime/simulator/checkers/register-model.ts';
import type { Dice } from '../../runtime/simulator/world/random.ts';
import type { TestCluster } from './harness.ts';

const KEYS = ['a', 'b', 'c', 'd'];
const FAILED = { outcome: 'failed' };
const UNKNOWN = { outcome: 'unknown' };

export class Clients {
  readonly history: RegisterOperation[] = [];
  readonly #cluster: TestCluster;
  readonly #loops: Promise<void>[] = [];
  #isRunning = true;

  constructor(cluster: TestCluster) {
    this.#cluster = cluster;
    onTestFinished(() => this.stop());
  }

  /** It stays at one peer, so that a deposed leader always has somebody to mislead. */
  addLine(seat: number, dice: Dice) {
    let client: LineClient | undefined;
    const call = async (input) => {
      client ??= await LineClient.connect(this.#cluster.endpoint(seat)).catch(() => undefined);
      if (!client) return FAILED;
      const line = [input.op.slice(0, 3), input.key, ...(input.value ? [input.value] : [])];
      const reply = await client.request(`${line.join(' ')}\n`).catch(() => undefined);
      if (reply) return outcomeOfLine(input, String(reply));
      client = undefined;
      return UNKNOWN;
    };
    const ops = ['get', 'get', 'get', 'put', 'put', 'delete'];
    this.#loops.push(this.#loop(`line@${seat}`, ops, dice, call).finally(() => client?.close()));
  }

  /** A short timeout makes it give up at every stage of a retry. */
  async addOwn(timeoutMs: number, dice: Dice) {
    const db = await connect(this.#cluster.endpoints);
    const options = { timeoutMs };
    const calls = {
      get: async ({ key }) => (await db.get(key, options))?.value.toString() ?? null,
      put: ({ key, value }) => db.put(key, value, options).then(() => null),
      delete: async ({ key }) => (await db.delete(key, options)).deleted > 0,
      cas: ({ key, expected, value }) =>
        db.compareAndSwap(key, expected ?? undefined, value, options),
    };
    const call = (input) =>
      calls[input.op](input).then((output) => ({ outcome: 'ok', output }), outcomeOfError);
    const ops = ['get', 'get', 'get', 'put', 'cas', 'cas', 'delete'];
    this.#loops.push(this.#loop(`own/${timeoutMs}`, ops, dice, call).finally(() => db.close()));
  }

  async stop() {
    this.#isRunning = false;
    await Promise.all(this.#loops);
  }

  async #loop(name: string, ops: string[], dice: Dice, call) {
    const client = `${name}#${this.#loops.length}`;
    const lastSeen = new Map();
    for (let count = 0; this.#isRunning; count++) {
      const [op, key] = [dice.pick(ops), dice.pick(KEYS)];
      const input = {
        op,
        key,
        ...((op === 'put' || op === 'cas') && { value: `${client}.${count}` }),
        ...(op === 'cas' && { expected: lastSeen.get(key) ?? null }),
      };
      const start = performance.now();
      const result = await call(input);
      this.history.push({ client, input, start, end: performance.now(), ...result });
      if (op === 'get') lastSeen.set(key, result.output);
      await sleep(result.outcome === 'ok' ? dice.between(0, 10) : 30);
    }
  }
}

function outcomeOfLine({ op }: RegisterInput, reply: string) {
  if (reply.startsWith('error: unknown')) return UNKNOWN;
  if (/^(retry$|leader is |error: )/.test(reply)) return FAILED;
  const isAbsent = reply === 'key not found';
  if (op === 'get') return { outcome: 'ok', output: isAbsent ? null : reply };
  if (reply !== '' && !(op === 'delete' && isAbsent)) throw new Error(`${op} got "${reply}"`);
  return { outcome: 'ok', output: op === 'delete' ? !isAbsent : null };
}

function outcomeOfError(error: unknown) {
  if (error instanceof UnavailableError) return FAILED;
  if (error instanceof UnknownOutcomeError) return UNKNOWN;
  throw error;
}
