/** One pending effect on the leader: its attempts, its messages each way, and its report to the log. */
import type { EffectEnd } from '../../machines/state/user/commands.ts';
import { MAX_RETRY_MS } from '../../machines/state/user/effect-settings.ts';
import { type EffectLabel, readQueued } from '../../machines/state/user/effects.ts';
import type { EffectSettings } from '../../machines/state/user/types.ts';
import { type Leadership, PROPOSE_AGAIN_MS } from './leadership.ts';
import { type EffectRunner, type Ending, encodeError, type RunningJob } from './runner.ts';

/** A crash may be the host's doing, so it is tried again even if errors are not. */
const CRASH_ATTEMPTS = 3;
/** An aborted attempt keeps its place among those running for this long at most. */
const ABORT_GRACE_MS = 1000;
const LOST_RETRY_MS = 250;
const REPORT_MESSAGES = 256;
const REPORT_BYTES = 256 * 1024;
/** What it has sent and the log has yet to take, at this much for each message beyond its length. */
const MAX_UNREPORTED_BYTES = 16 * 2 ** 20;
const MESSAGE_OVERHEAD_BYTES = 256;

export interface TaskOwner extends Leadership {
  readonly runner: EffectRunner;
  /** It wants a place among those running, or has given its place up. */
  ready(task: Task): void;
  paused(task: Task): void;
  /** It will not run again, and its end, if that counts, has been proposed. */
  finished(task: Task, hasEnded: boolean): void;
  /** The state no longer has it. */
  reported(task: Task): void;
  /** The message with this serial number needs no more keeping. */
  delivered(serial: number): void;
}

export class Task {
  readonly serial: number;
  readonly label: EffectLabel;
  readonly #version: number;
  isFinished = false;
  readonly #owner: TaskOwner;
  readonly #settings: Required<EffectSettings>;
  #failures = 0;
  #lastError: Uint8Array | undefined;
  /** The attempt whose word counts. */
  #attempt: { job?: RunningJob; release(): void } | undefined;
  #timer: unknown;
  /** The serial numbers of the messages that it has not been seen to take. */
  readonly #inbox: number[] = [];
  readonly #unreported: Uint8Array[] = [];
  #unreportedBytes = 0;
  #reported = 0;
  #end: EffectEnd | undefined;
  #isReporting = false;
  #isAbandoned = false;
  #after: number | undefined;

  constructor(
    owner: TaskOwner,
    serial: number,
    label: EffectLabel,
    settings: Required<EffectSettings>,
    version: number,
  ) {
    this.#version = version;
    this.#owner = owner;
    this.serial = serial;
    this.label = label;
    this.#settings = settings;
  }

  /** Whether the state still has it. */
  get isPending(): boolean {
    return readQueued(this.#owner.store, this.serial) !== undefined;
  }

  /** It must be pending. `after` is the last of its series to have ended, if the state still has that. */
  run(after: number | undefined): void {
    this.#after = after;
    const { store, runner, clock } = this.#owner;
    const { name, startedMs } = this.label;
    const [, input] = readQueued(store, this.serial) as [unknown, Uint8Array];
    let isReleased = false;
    const release = (): void => {
      if (isReleased) return;
      isReleased = true;
      this.#owner.paused(this);
    };
    const attempt: { job?: RunningJob; release(): void } = { release };
    this.#attempt = attempt;
    const job = {
      name,
      version: this.#version,
      input,
      idempotencyKey: `${startedMs.toString(36)}-${this.serial.toString(36)}`,
      attempt: this.#failures + 1,
      lastError: this.#lastError,
    };
    attempt.job = runner.start(job, {
      sent: (message) => this.#attempt === attempt && this.#onSent(message),
      received: () => this.#attempt === attempt && this.#onReceived(),
      ended: (ending) => {
        if (this.#attempt === attempt) this.#onEnded(ending);
        release();
      },
    });
    for (const serial of this.#inbox) this.#pass(serial);
    const { timeoutMs } = this.#settings;
    if (timeoutMs === Infinity) return;
    const error = { name: 'TimeoutError', message: `the effect took over ${timeoutMs} ms` };
    this.#timer = clock.setTimeout(() => this.#interrupt(error), timeoutMs);
  }

  tell(serial: number): void {
    this.#inbox.push(serial);
    this.#pass(serial);
  }

  /** Nothing more of it is reported. */
  abandon(reason: string): void {
    this.#isAbandoned = true;
    this.#abort(reason);
    this.#finish();
  }

  #pass(serial: number): void {
    const queued = this.#attempt && readQueued(this.#owner.store, serial);
    if (queued) this.#attempt?.job?.tell(queued[1]);
  }

  #onReceived(): void {
    const serial = this.#inbox.shift();
    if (serial !== undefined) this.#owner.delivered(serial);
  }

  #onSent(message: Uint8Array): void {
    if (this.#unreportedBytes > MAX_UNREPORTED_BYTES) {
      this.#interrupt(new RangeError('the effect sends messages faster than the log takes them'));
      return;
    }
    this.#unreported.push(message);
    this.#unreportedBytes += message.length + MESSAGE_OVERHEAD_BYTES;
    this.#report();
  }

  #interrupt(error: { readonly message: string }): void {
    this.#abort(error.message);
    this.#onEnded({ status: 'failed', body: encodeError(error) });
  }

  #abort(reason: string): void {
    const { clock } = this.#owner;
    const attempt = this.#attempt;
    this.#attempt = undefined;
    clock.clearTimeout(this.#timer);
    if (!attempt) return;
    clock.setTimeout(attempt.release, ABORT_GRACE_MS);
    attempt.job?.abort(reason);
  }

  #onEnded(ending: Ending): void {
    const { clock } = this.#owner;
    const retryIn = (delayMs: number): void => {
      this.#timer = clock.setTimeout(() => this.#owner.ready(this), delayMs);
    };
    this.#attempt = undefined;
    clock.clearTimeout(this.#timer);
    if (ending.status === 'lost') {
      retryIn(LOST_RETRY_MS);
      return;
    }
    const { attempts, retryMs } = this.#settings;
    const allowed = Math.max(attempts, ending.status === 'crashed' ? CRASH_ATTEMPTS : 1);
    if (ending.status !== 'done' && ++this.#failures < allowed) {
      this.#lastError = ending.body;
      retryIn(Math.min(retryMs * 2 ** (this.#failures - 1), MAX_RETRY_MS));
      return;
    }
    this.#end = { status: ending.status === 'done' ? 'done' : 'failed', body: ending.body };
    this.#report();
  }

  #finish(): void {
    if (this.isFinished) return;
    this.isFinished = true;
    for (const serial of this.#inbox.splice(0)) this.#owner.delivered(serial);
    this.#owner.finished(this, !this.#isAbandoned);
  }

  /** One at a time, so that they are applied in order. */
  #report(): void {
    if (this.#isReporting || this.#isAbandoned) return;
    const messages: Uint8Array[] = [];
    let bytes = 0;
    for (const message of this.#unreported) {
      bytes += message.length;
      if (messages.length === REPORT_MESSAGES || (messages.length > 0 && bytes > REPORT_BYTES))
        break;
      messages.push(message);
    }
    const isLast = messages.length === this.#unreported.length;
    const fits = messages.length === 0 || bytes + (this.#end?.body.length ?? 0) <= REPORT_BYTES;
    const end = isLast && fits ? this.#end : undefined;
    if (messages.length === 0 && !end) return;
    const { era, propose, clock } = this.#owner;
    const about = {
      id: this.label.id,
      serial: this.serial,
      era,
      sent: this.#reported,
      after: this.#after,
    };
    const goOn = (): void => {
      this.#isReporting = false;
      if (this.isPending) this.#report();
      else this.#owner.reported(this);
    };
    this.#isReporting = true;
    propose({ op: 'reportEffect', ...about, messages, end }, (isApplied) => {
      if (!isApplied) {
        clock.setTimeout(goOn, PROPOSE_AGAIN_MS);
        return;
      }
      for (const { length } of this.#unreported.splice(0, messages.length)) {
        this.#unreportedBytes -= length + MESSAGE_OVERHEAD_BYTES;
      }
      this.#reported += messages.length;
      goOn();
    });
    // Only now may the next of its series begin, so that their reports are proposed in order.
    if (end) this.#finish();
  }
}
