/** The port through which effects run, and one attempt at an effect in the thread that runs it. */
import { describeThrown, plainError } from '../../machines/state/user/call.ts';
import type { EffectEnd } from '../../machines/state/user/commands.ts';
import { settingsOf } from '../../machines/state/user/effect-settings.ts';
import type { EffectContext, Machine, PlainError } from '../../machines/state/user/types.ts';
import { userValues } from './values.ts';

export interface Job {
  readonly name: string;
  /** The machineVersion that started it, or 0. */
  readonly version: number;
  readonly input: Uint8Array;
  readonly idempotencyKey: string;
  readonly attempt: number;
  readonly lastError: Uint8Array | undefined;
}

export type Ending =
  | EffectEnd
  /** It threw where nothing could catch it, or ended or blocked its thread. */
  | { readonly status: 'crashed'; readonly body: Uint8Array }
  /** It was cut short by no fault of its own. */
  | { readonly status: 'lost' };

/** None is called before `start` has returned, nor after `ended`. */
export interface JobListener {
  sent(message: Uint8Array): void;
  /** It has taken the oldest message that it was told. */
  received(): void;
  ended(ending: Ending): void;
}

export interface RunningJob {
  tell(message: Uint8Array): void;
  abort(reason: string): void;
}

export interface EffectRunner {
  start(job: Job, listener: JobListener): RunningJob;
  close(): Promise<void>;
}

export function encodeError(thrown: unknown): Uint8Array {
  return userValues.encode(plainError(describeThrown(thrown, userValues)), 'the error');
}

/** Runs it in this thread. */
export function runJob(machine: Machine, job: Job, listener: JobListener): RunningJob {
  const controller = new AbortController();
  const receivers: ((message: unknown) => void)[] = [];
  const unread: Uint8Array[] = [];
  let hasEnded = false;

  function end(ending: Ending): void {
    if (hasEnded) return;
    hasEnded = true;
    listener.ended(ending);
  }

  function fail(thrown: unknown): void {
    end({ status: 'failed', body: encodeError(thrown) });
    controller.abort(thrown);
  }

  function read(): void {
    try {
      while (receivers.length > 0 && unread.length > 0 && !hasEnded) {
        const message = userValues.decode(unread.shift() as Uint8Array);
        for (const receive of receivers) receive(message);
        listener.received();
      }
    } catch (thrown) {
      fail(thrown);
    }
  }

  const context: EffectContext = {
    idempotencyKey: job.idempotencyKey,
    signal: controller.signal,
    attempt: job.attempt,
    lastError: job.lastError && (userValues.decode(job.lastError) as PlainError),
    send(message) {
      if (!hasEnded) listener.sent(userValues.encode(message, 'the message'));
    },
    receive(receiver) {
      receivers.push(receiver);
      queueMicrotask(read);
    },
  };

  async function run(): Promise<Ending> {
    const definition = machine.effects?.[job.name];
    if (!definition) throw new TypeError(`the module's effects have none named ${job.name}`);
    const input = userValues.decode(job.input) as never;
    const result = await settingsOf(job.name, definition).run(input, context);
    return { status: 'done', body: userValues.encode(result, "the effect's result") };
  }

  Promise.resolve().then(run).then(end, fail);
  return {
    tell(message) {
      unread.push(message);
      read();
    },
    abort: (reason) => controller.abort(new DOMException(reason, 'AbortError')),
  };
}
