/** Calls to a user's state machine. machines/state/user/layer.ts is the other end. */
import { setTimeout as sleep } from 'node:timers/promises';
import { userValues } from '../../actors/user-machine/values.ts';
import type { Thrown } from '../../machines/state/user/call.ts';
import { type MachineStatus, NOT_YET, type UserReply } from '../../machines/state/user/commands.ts';
import type {
  AnswerOf,
  CommandOf,
  FailureRecord,
  MachineModule,
  QueryOf,
  ResultOf,
  UnknownMachine,
} from '../../machines/state/user/types.ts';
import { encode } from '../../transport/codec.ts';
import { checkTimeout } from './calls.ts';
import { RefusedError } from './errors.ts';
import type { FollowOptions, Notifications, Topics } from './notifications.ts';
import type { Requests } from './requests.ts';
import { keyOf } from './translate.ts';
import type { CallOptions, Lock } from './types.ts';

export interface SubmitOptions extends CallOptions {
  /** The command runs only if this lock is still held, and is otherwise refused with `fenced`. */
  readonly fence?: Pick<Lock, 'key' | 'token'>;
}

export interface Replicated<M extends MachineModule = UnknownMachine> {
  /** Applies the command on every peer, exactly once, and gives its result. */
  submit<Command extends CommandOf<M>>(
    command: Command,
    options?: SubmitOptions,
  ): Promise<ResultOf<M, Command>>;
  /** Runs a query on a state that has every command acknowledged before the call. */
  read<Query extends QueryOf<M>>(
    request: Query,
    options?: CallOptions,
  ): Promise<AnswerOf<M, Query>>;
  /** Follows what the machine gives `notify`. The timeout is for starting. The signal also ends it. */
  notifications(topics: Topics, options?: FollowOptions): Promise<Notifications>;
  /** The latest timers and results that the machine threw at, oldest first. */
  failures(options?: CallOptions): Promise<FailureRecord[]>;
}

const AGREEMENT_POLL_MS = 25;
const NO_MAJORITY =
  'no state machine has a majority of the peers: start them all with the same module';

/** What is left of a call's options. */
type Rest = () => CallOptions & { readonly timeoutMs: number };

export class MachineCalls {
  readonly #requests: Requests;
  readonly #defaultTimeoutMs: number;
  /** Whether the cluster has been seen with a machine, at feature level 2. */
  #isDurable = false;
  /** The last of the calls that wait for that, which go on in the order in which they were made. */
  #lastWaiting: Promise<unknown> | undefined;

  constructor(requests: Requests, defaultTimeoutMs: number) {
    this.#requests = requests;
    this.#defaultTimeoutMs = defaultTimeoutMs;
  }

  /** With `needsLevel`, it is not sent until the cluster is at feature level 2. */
  async call(
    kind: 'command' | 'query',
    value: unknown,
    options?: SubmitOptions,
    needsLevel = options?.fence !== undefined,
  ): Promise<unknown> {
    const bytes = new Uint8Array(encode(requestOf(kind, value, options?.fence)));
    const rest = this.#restOf(options);
    const mustWait = needsLevel && (!this.#isDurable || this.#lastWaiting);
    if (mustWait) await this.#waitInLine(rest);
    for (let given = mustWait ? rest() : options; ; given = rest()) {
      const reply = (await this.#requests.submit(kind, bytes, given).catch(async (error) => {
        if (error.code !== 'no-machine') throw error;
        await this.#agreement(rest, false);
        return this.#requests.submit(kind, bytes, rest());
      })) as UserReply;
      if (reply instanceof Uint8Array) return userValues.decode(reply);
      if (reply.name !== 'TypeError' || reply.message !== NOT_YET) throw rejection(reply);
      // Its changes were undone, and a new cluster's level rises within moments.
      await sleep(AGREEMENT_POLL_MS);
      await this.#agreement(rest, true);
    }
  }

  /** That of the next notification. */
  async position(options?: CallOptions): Promise<number> {
    return (await this.#agreement(this.#restOf(options), true)).position as number;
  }

  async versions(options?: CallOptions): Promise<MachineStatus['versions']> {
    const answer = await this.#requests.submit('query', encode({ op: 'machine' }), options);
    return (answer as MachineStatus).versions;
  }

  async failures(options?: CallOptions): Promise<FailureRecord[]> {
    const rest = this.#restOf(options);
    if (!this.#isDurable) await this.#agreement(rest, true);
    const query = encode({ op: 'failures' });
    return this.#requests.submit('query', query, rest()) as Promise<FailureRecord[]>;
  }

  #restOf(options: CallOptions | undefined): Rest {
    const deadlineMs =
      performance.now() + checkTimeout(options?.timeoutMs ?? this.#defaultTimeoutMs);
    return () => ({
      signal: options?.signal,
      timeoutMs: Math.max(1, deadlineMs - performance.now()),
    });
  }

  #waitInLine(rest: Rest): Promise<unknown> {
    const ahead = this.#lastWaiting;
    const own = this.#agreement(rest, true).then(() => ahead);
    const last = own
      .catch(() => ahead)
      .then(() => {
        if (this.#lastWaiting === last) this.#lastWaiting = undefined;
      });
    this.#lastWaiting = last;
    return own;
  }

  /** A new cluster takes a moment to agree on its machine, and to raise its feature level. */
  async #agreement(rest: Rest, needsLevel: boolean): Promise<MachineStatus> {
    let status: MachineStatus | undefined;
    do {
      const answer = await this.#requests
        .submit('query', encode({ op: 'machine' }), rest())
        .catch((error) => {
          // The deadline may as well fall during a question as between two.
          if (error.code !== 'timeout' || (needsLevel && !status)) throw error;
        });
      if (!answer) break;
      status = answer as MachineStatus;
      const { agreed, loaded, position } = status;
      this.#isDurable ||= agreed !== undefined && position !== undefined;
      if (agreed !== undefined && (position !== undefined || !needsLevel)) return status;
      if (loaded === undefined) {
        const message = 'the cluster has no state machine: start its peers with one';
        throw new RefusedError('no-machine', message);
      }
      await sleep(AGREEMENT_POLL_MS);
    } while (rest().timeoutMs > 1);
    if (status?.agreed === undefined) throw new RefusedError('no-machine', NO_MAJORITY);
    throw new RefusedError('feature-level', NOT_YET);
  }
}

function requestOf(kind: string, value: unknown, fence: SubmitOptions['fence']): object {
  const body = bodyOf(value, `the ${kind}`);
  if (kind === 'query') return { op: 'read', body };
  if (fence === undefined) return { op: 'submit', body };
  if (!Number.isSafeInteger(fence?.token)) {
    throw new RefusedError('bad-request', 'a fence must be a lock, or its key and its token');
  }
  return { op: 'submitFenced', body, key: keyOf(fence.key), token: fence.token };
}

function bodyOf(value: unknown, what: string): Uint8Array {
  return refusingUnplain(() => userValues.encode(value, what));
}

export function refusingUnplain<Result>(convert: () => Result): Result {
  try {
    return convert();
  } catch (cause) {
    const code = cause instanceof RangeError ? 'request-too-large' : 'bad-request';
    throw new RefusedError(code, (cause as Error).message, { cause });
  }
}

/** Its `code` stays `rejected`, which callers test. Its `cause` is the error as it was thrown. */
function rejection({ name, message, fields }: Thrown): RefusedError {
  const cause = Object.assign(new Error(message), fields, { name });
  const { code: _code, cause: _cause, ...others } = fields ?? {};
  return Object.assign(new RefusedError('rejected', message, { cause }), others, { name });
}
