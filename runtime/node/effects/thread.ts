/** One piscina worker that runs effects, seen from the executor. */
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { Piscina } from 'piscina';
import type { Logger } from '../../../actors/host/ports.ts';
import {
  encodeError,
  type Job,
  type JobListener,
  type RunningJob,
} from '../../../actors/user-machine/runner.ts';
import { workerFlags } from '../worker-flags.ts';
import {
  Cell,
  type EffectAssignment,
  type FromThread,
  MODULE_CHANGED,
  PULSE_MS,
  type ToThread,
  WITHDRAWN,
} from './messages.ts';

/** Counted in checks, not time, so that a stall of the executor is not blamed on the thread. */
const BLOCKED_CHECKS = 1000 / PULSE_MS;
const HUNG_CHECKS = 60_000 / PULSE_MS;
const IDLE_CHECKS = 60_000 / PULSE_MS;
/** An aborted job that ignores its signal is no reason to keep a thread. */
const ABORTED_CHECKS = 60_000 / PULSE_MS;

export interface ThreadOptions extends Pick<EffectAssignment, 'path' | 'versions'> {
  readonly logger: Logger;
  /** Whether another thread may be started, to take the jobs that a blocked one has not begun. */
  mayGrow(): boolean;
  ended(thread: EffectThread, hasLoaded: boolean): void;
}

export class EffectThread {
  isTakingJobs = true;
  readonly #options: ThreadOptions;
  readonly #pool: Piscina;
  readonly #port: MessagePort;
  readonly #cells = new Int32Array(new SharedArrayBuffer(4 * Object.keys(Cell).length));
  readonly #jobs = new Map<number, JobListener>();
  /** The check at which each job was aborted. */
  readonly #aborted = new Map<number, number>();
  readonly #watchdog = setInterval(() => this.#check(), PULSE_MS).unref();
  #lastNumber = 0;
  #checks = 0;
  #pulse = { value: 0, check: 0 };
  #busyAt = 0;
  #ending: Promise<void> | undefined;

  constructor(options: ThreadOptions) {
    const { path, versions } = options;
    const { port1, port2: port } = new MessageChannel();
    this.#options = options;
    this.#port = port1.on('message', (message) => this.#receive(message));
    this.#pool = new Piscina({
      filename: new URL('./worker.js', import.meta.url).href,
      minThreads: 0,
      maxThreads: 1,
      atomics: 'disabled',
      recordTiming: false,
      execArgv: workerFlags(process.execArgv),
    });
    const died = (error: Error): void => this.#crash(`its thread has died: ${error?.message}`);
    const assignment: EffectAssignment = { path, versions, port, cells: this.#cells };
    this.#pool.on('error', died);
    this.#pool.run(assignment, { transferList: [port] }).catch(died);
  }

  get isIdle(): boolean {
    return this.#jobs.size === 0;
  }

  /** Bytes are copied first, or the whole buffer behind them would be cloned. */
  start(job: Job, listener: JobListener): RunningJob {
    const number = ++this.#lastNumber;
    this.#jobs.set(number, listener);
    this.#busyAt = this.#checks;
    this.#send({ type: 'start', number, job: { ...job, input: new Uint8Array(job.input) } });
    return {
      tell: (message) => this.#send({ type: 'tell', number, message: new Uint8Array(message) }),
      abort: (reason) => {
        if (this.#jobs.has(number)) this.#aborted.set(number, this.#checks);
        this.#send({ type: 'abort', number, reason });
      },
    };
  }

  end(): Promise<void> {
    if (this.#ending) return this.#ending;
    clearInterval(this.#watchdog);
    this.#port.close();
    this.#ending = this.#pool.destroy().catch(() => {});
    this.#options.ended(this, Atomics.load(this.#cells, Cell.pulse) !== 0);
    this.#loseFrom(0);
    return this.#ending;
  }

  #send(message: ToThread): void {
    this.#port.postMessage(message);
  }

  #receive(message: FromThread): void {
    if (message.type === 'stray') {
      this.#options.logger.error({ stack: message.stack }, 'an effect threw after it had ended');
    } else if (message.type === 'outdated') {
      this.#options.logger.error({}, MODULE_CHANGED);
    } else if (message.type === 'ended') {
      this.#take(message.number)?.ended(message.ending);
    } else if (message.type === 'sent') {
      this.#jobs.get(message.number)?.sent(message.message);
    } else {
      this.#jobs.get(message.number)?.received();
    }
  }

  #take(number: number): JobListener | undefined {
    const listener = this.#jobs.get(number);
    this.#jobs.delete(number);
    this.#aborted.delete(number);
    return listener;
  }

  #loseFrom(first: number): void {
    for (const number of [...this.#jobs.keys()]) {
      if (number >= first) this.#take(number)?.ended({ status: 'lost' });
    }
  }

  #check(): void {
    const checks = ++this.#checks;
    const value = Atomics.load(this.#cells, Cell.pulse);
    if (value !== this.#pulse.value) this.#pulse = { value, check: checks };
    for (const [number, check] of this.#aborted) {
      if (checks - check > ABORTED_CHECKS) this.#take(number)?.ended({ status: 'lost' });
    }
    if (!this.isIdle) this.#busyAt = checks;
    const silence = checks - this.#pulse.check;
    if (checks - this.#busyAt > (this.isTakingJobs ? IDLE_CHECKS : 0)) void this.end();
    else if (silence > HUNG_CHECKS) this.#crash('it blocked its thread for a minute');
    else if (silence > BLOCKED_CHECKS && value !== 0) this.#onBlocked();
  }

  #onBlocked(): void {
    if (this.#aborted.has(Atomics.load(this.#cells, Cell.current))) {
      this.#crash('it went on blocking its thread after it was aborted');
    } else if (this.isTakingJobs && this.#options.mayGrow()) {
      this.isTakingJobs = false;
      this.#loseFrom(Atomics.exchange(this.#cells, Cell.begun, WITHDRAWN) + 1);
    }
  }

  /** The job that was running takes the blame, or all that had begun if none was. */
  #crash(reason: string): void {
    if (this.#ending) return;
    this.#options.logger.error({ reason }, 'a thread for effects has failed');
    const current = Atomics.load(this.#cells, Cell.current);
    const begun = this.isTakingJobs ? Atomics.load(this.#cells, Cell.begun) : Infinity;
    const blamed = current ? [current] : [...this.#jobs.keys()].filter((each) => each <= begun);
    const body = encodeError(new Error(`the effect has crashed: ${reason}`));
    for (const number of blamed) this.#take(number)?.ended({ status: 'crashed', body });
    void this.end();
  }
}
