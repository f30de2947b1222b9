/** Transfers between accounts, in envelopes that are sent until answered, and often twice over. */
import type { RangeResult, TxnRequest, TxnResult } from '../../../machines/state/kv/commands.ts';
import type { EnvelopeResult, SessionEnvelope } from '../../../machines/state/sessions/sessions.ts';
import { decode, decodeSequence, encode } from '../../../transport/codec.ts';
import type { Counts } from '../checkers/coverage.ts';
import type { Cluster } from '../cluster.ts';
import { RetryingClient } from './retrying-client.ts';
import type { Workload } from './workload.ts';

/** An absent account holds 0, so the balances always add up to 0. */
const ACCOUNTS = ['bank/a', 'bank/b', 'bank/c', 'bank/d'];
const READ_BANK = { op: 'range', key: 'bank/', end: 'bank0' };
/** Every envelope also puts this key, whose version so counts their effects. */
const TALLY = 'tally';

/** Seeds give the replicas this window, so that a few envelopes pass it. Clients stay within it. */
export const SESSION_WINDOW = 3;

interface Client {
  /** It never raises its floor, and leaves that to the window. */
  readonly isLazy: boolean;
  /** Each sends another copy of an envelope that has been answered. */
  readonly strays: (() => void)[];
  readonly session: string;
  readonly unanswered: Set<number>;
  nextSequence: number;
}

export class SessionWorkload implements Pick<Workload, 'burst' | 'judge'> {
  readonly #cluster: Cluster;
  readonly #counts: Counts;
  readonly #client: RetryingClient;
  readonly #clients: Client[] = [];
  /** The sum of the transfers that were reported to have succeeded. */
  readonly #ledger = new Map(ACCOUNTS.map((key) => [key, 0]));
  #envelopes = 0;

  constructor(cluster: Cluster, counts: Counts) {
    this.#counts = counts;
    this.#cluster = cluster;
    this.#client = new RetryingClient(cluster);
    for (const nonce of [1, 2]) {
      this.#client.send<string>('command', { op: 'openSession', nonce }, (session) =>
        this.#clients.push({
          isLazy: nonce === 1,
          strays: [],
          session,
          unanswered: new Set(),
          nextSequence: 0,
        }),
      );
    }
  }

  burst(): void {
    const { dice } = this.#cluster;
    for (const client of this.#clients) {
      if (client.strays.length > 0 && dice.chance(0.3)) dice.pick(client.strays)();
      this.#client.send<RangeResult>('query', READ_BANK, (bank) => this.#transfer(client, bank));
    }
  }

  async judge(): Promise<void> {
    const cluster = this.#cluster;
    await this.#client.finish();
    for (const { strays } of this.#clients) strays[0]?.();
    await this.#client.finish();
    const bank = await this.#client.query<RangeResult>(READ_BANK);
    for (const [key, expected] of this.#ledger) {
      const { balance } = accountIn(bank, key);
      if (balance === expected) continue;
      cluster.violate('transactions', `${key} holds ${balance}, but was sent ${expected}`);
    }
    const tally = await this.#client.query<RangeResult>({ op: 'range', key: TALLY });
    const effects = tally.entries[0]?.version ?? 0;
    if (effects !== this.#envelopes) {
      cluster.violate('exactly once', `${this.#envelopes} envelopes had ${effects} effects`);
    }
  }

  #transfer(client: Client, bank: RangeResult): void {
    const { dice } = this.#cluster;
    const total = ACCOUNTS.reduce((sum, key) => sum + accountIn(bank, key).balance, 0);
    if (total !== 0) this.#cluster.violate('transactions', `a read saw a total of ${total}`);
    if (client.unanswered.has(client.nextSequence - SESSION_WINDOW)) return;
    const amount = dice.integer(1, 100);
    const legs = dice
      .shuffled(ACCOUNTS)
      .slice(0, 2)
      .map((key, leg) => ({ key, change: leg ? amount : -amount, ...accountIn(bank, key) }));
    const txn: TxnRequest = {
      op: 'txn',
      compare: legs.map(({ key, version }) => ({
        key,
        target: 'version',
        is: '=',
        operand: version,
      })),
      success: legs.map(({ key, balance, change }) => ({
        op: 'put',
        key,
        value: encode(balance + change),
      })),
    };
    this.#post(client, [txn, { op: 'put', key: TALLY }], ([reply]) => {
      if (!(reply as { result: TxnResult }).result.succeeded) return;
      this.#counts.transactions++;
      for (const { key, change } of legs)
        this.#ledger.set(key, (this.#ledger.get(key) ?? 0) + change);
    });
  }

  #post(client: Client, commands: unknown[], then: (replies: unknown[]) => void): void {
    const { session, unanswered } = client;
    const sequence = client.nextSequence++;
    unanswered.add(sequence);
    const floor = client.isLazy ? 0 : Math.min(...unanswered);
    const envelope: SessionEnvelope = { op: 'envelope', session, sequence, floor, commands };
    let first: Uint8Array | undefined;
    const onResult = (result: EnvelopeResult): void => {
      // Once a copy is answered, a later envelope may have raised the floor.
      if (result === 'forgotten' && first) this.#counts['forgotten envelopes']++;
      else if (typeof result === 'string' || Buffer.compare(first ?? result, result) !== 0) {
        this.#cluster.violate('exactly once', `envelope ${sequence} did not get its first replies`);
      } else if (unanswered.delete(sequence)) {
        first = result;
        client.strays.push(() => this.#client.send('command', envelope, onResult));
        then(decodeSequence(result));
      }
    };
    this.#envelopes++;
    this.#counts.envelopes++;
    for (let copies = this.#cluster.dice.integer(1, 2); copies > 0; copies--) {
      this.#client.send('command', envelope, onResult);
    }
  }
}

function accountIn({ entries }: RangeResult, key: string): { balance: number; version: number } {
  const entry = entries.find((each) => each.key === key);
  return { balance: entry ? (decode(entry.value) as number) : 0, version: entry?.version ?? 0 };
}
