/** Calls to a user's state machine. machines/state/user/layer.ts is the other end. */
import { setTimeout as sleep } from 'node:timers/promises';
import { userValues } from '../../actors/user-machine/values.ts';
import type { MachineStatus, UserReply } from '../../machines/state/user/layer.ts';
import type {
  AnswerOf,
  CommandOf,
  Machine,
  QueryOf,
  ResultOf,
  UnknownMachine,
} from '../../machines/state/user/types.ts';
import { encode } from '../../transport/codec.ts';
import { RefusedError } from './errors.ts';
import type { Requests } from './requests.ts';
import type { CallOptions } from './types.ts';

export interface Replicated<M extends Machine = UnknownMachine> {
  /** Applies the command on every peer, exactly once, and gives its result. */
  submit(command: CommandOf<M>, options?: CallOptions): Promise<ResultOf<M>>;
  /** Runs a query on a state that has every command acknowledged before the call. */
  read(request: QueryOf<M>, options?: CallOptions): Promise<AnswerOf<M>>;
}

const AGREEMENT_POLL_MS = 25;

export class MachineCalls {
  readonly #requests: Requests;
  readonly #defaultTimeoutMs: number;

  constructor(requests: Requests, defaultTimeoutMs: number) {
    this.#requests = requests;
    this.#defaultTimeoutMs = defaultTimeoutMs;
  }

  async call(kind: 'command' | 'query', value: unknown, options?: CallOptions): Promise<unknown> {
    const op = kind === 'command' ? 'submit' : 'read';
    const bytes = new Uint8Array(encode({ op, body: bodyOf(value, `the ${kind}`) }));
    const deadlineMs = performance.now() + (options?.timeoutMs ?? this.#defaultTimeoutMs);
    const reply = (await this.#requests.submit(kind, bytes, options).catch(async (error) => {
      if (error.code !== 'no-machine') throw error;
      const rest = (): CallOptions => ({
        signal: options?.signal,
        timeoutMs: Math.max(1, deadlineMs - performance.now()),
      });
      await this.#agreement(error, deadlineMs, rest);
      return this.#requests.submit(kind, bytes, rest());
    })) as UserReply;
    if (reply instanceof Uint8Array) return userValues.decode(reply);
    throw Object.assign(new RefusedError('rejected', reply.message), { name: reply.name });
  }

  /** A new cluster takes a moment to agree on its machine. */
  async #agreement(refusal: Error, deadlineMs: number, rest: () => CallOptions): Promise<void> {
    while (performance.now() < deadlineMs) {
      const status = await this.#requests
        .submit('query', encode({ op: 'machine' }), rest())
        .catch((error) => {
          // The deadline may as well fall during a question as between two.
          if (error.code !== 'timeout') throw error;
        });
      if (!status) break;
      const { agreed, loaded } = status as MachineStatus;
      if (agreed !== undefined) return;
      if (loaded === undefined) throw refusal;
      await sleep(AGREEMENT_POLL_MS);
    }
    throw new RefusedError(
      'no-machine',
      'no state machine has a majority of the peers: start them all with the same module',
    );
  }
}

function bodyOf(value: unknown, what: string): Uint8Array {
  try {
    return userValues.encode(value, what);
  } catch (cause) {
    const code = cause instanceof RangeError ? 'request-too-large' : 'bad-request';
    throw new RefusedError(code, (cause as Error).message, { cause });
  }
}
