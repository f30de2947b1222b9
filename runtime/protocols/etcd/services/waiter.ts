/** A call that waits for keys to change, as those of the Lock and Election services do. */
import type { Watcher } from '../../../../actors/watches/hub.ts';
import type { KeyRange } from '../../../../machines/state/kv/commands.ts';
import { REQUEST_OVERHEAD_BYTES } from '../../budget.ts';
import type { Call, Method } from '../calls/call.ts';
import { method } from '../calls/method.ts';
import { CODE, EtcdError, refusal } from '../errors.ts';
import type { Message, MessageName } from '../schema.ts';

const RETRY_MS = 250;
/** A name is also held within its key, and within the two ends of its queue. */
const COPIES_OF_NAME = 4;

export class Waiter<Response extends object = object> {
  readonly call: Call<Response>;
  #wake: (() => void) | undefined;

  constructor(call: Call<Response>) {
    this.call = call;
  }

  /** It may run within the executor's step, since what it wakes goes on only after that. */
  readonly wake = (): void => this.#wake?.();

  /** A linearizable read that outlasts an election, so that one costs no waiter its place. */
  async read<Result>(query: object): Promise<Result> {
    for (;;) {
      this.requireOpen();
      try {
        return await this.call.ask<Result>('query', query);
      } catch (error) {
        if (!isTransient(error)) throw error;
      }
      await new Promise((resolve) => setTimeout(resolve, RETRY_MS).unref());
    }
  }

  /** The revision of a change after `revision`, or nothing if history no longer tells. */
  async changeIn(ranges: readonly KeyRange[], revision: number): Promise<number | undefined> {
    const watchers: Watcher[] = [];
    try {
      for (const range of ranges) {
        watchers.push(this.call.access.watches.watch({ ...range, from: revision + 1 }, this.wake));
      }
      for (;;) {
        await this.until(() => watchers.some(({ isPending }) => isPending));
        for (const watcher of watchers) {
          const { events, compactRevision } = watcher.pull(1);
          if (events[0] || compactRevision !== undefined) return events[0]?.entry.modRevision;
        }
        await new Promise(setImmediate);
      }
    } finally {
      for (const watcher of watchers) watcher.close();
    }
  }

  async until(isMet: () => boolean): Promise<void> {
    while (this.call.isOpen && !isMet()) {
      await new Promise<void>((resolve) => {
        this.#wake = resolve;
      });
    }
    this.requireOpen();
  }

  requireOpen(): void {
    if (!this.call.isOpen) throw new EtcdError(CODE.canceled, 'context canceled');
  }
}

/** Its share of the port's room for waiters is held until `serve` has cleaned up. */
export function waiting<
  In extends 'LockRequest' | 'CampaignRequest' | 'LeaderRequest',
  Out extends MessageName,
>(
  kind: 'unary' | 'download',
  name: string,
  route: string,
  messages: readonly [In, Out],
  serve: (request: Message<In>, waiter: Waiter<Message<Out>>) => Promise<void>,
): Method {
  const row = method(kind, name, route, messages, (call) => {
    const waiter = new Waiter(call);
    async function receive(request: Message<In>): Promise<void> {
      const { name = '', value = [] } = request as Message<'CampaignRequest'>;
      const cost = REQUEST_OVERHEAD_BYTES + COPIES_OF_NAME * name.length + value.length;
      if (call.waiting.isSpent) throw refusal('overloaded');
      call.waiting.take(cost);
      await serve(request, waiter)
        .catch(rethrowAsEtcd)
        .finally(() => call.waiting.giveBack(cost));
    }
    return { receive, resume: waiter.wake, close: waiter.wake };
  });
  return { ...row, waits: true };
}

export function isTransient(error: unknown): boolean {
  const { code } = error as EtcdError;
  return code === CODE.unavailable || code === CODE.resourceExhausted;
}

const UNKNOWN_TO_ETCD: readonly unknown[] = [
  CODE.invalidArgument,
  CODE.notFound,
  CODE.permissionDenied,
];

/** In these two services etcd gives a refusal its usual words, but no code of its own. */
export function rethrowAsEtcd(error: Error & { code?: unknown }): never {
  throw UNKNOWN_TO_ETCD.includes(error.code) ? new EtcdError(CODE.unknown, error.message) : error;
}
