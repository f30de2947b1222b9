import { type ChildProcess, fork } from 'node:child_process';
import { createInterface } from 'node:readline';
import { OperatorError } from '../../actors/host/operator-error.ts';
import type { StepListener } from '../inspector/tap/inspection.ts';
import { type Ask, Questions } from '../inspector/tap/questions.ts';
import type { Notice, Order } from './control.ts';

/** A line of a peer's log. One that was not JSON, such as a crash report, is an `error`. */
export interface LogEntry {
  readonly level: string;
  readonly msg: string;
  /** On a last line, the kind of failure, where a program may need to know it. */
  readonly fault?: string;
  readonly [field: string]: unknown;
}

export interface Exit {
  readonly code: number | null;
  readonly signal: NodeJS.Signals | null;
}

export class StartError extends OperatorError {
  readonly fault: string | undefined;

  constructor(seat: number, lastWords: LogEntry | undefined, exit: Exit) {
    super(`peer ${seat} did not start: ${lastWords?.msg ?? describeExit(exit)}`);
    this.fault = lastWords?.fault;
  }
}

interface Launch {
  /** The script of the `quorate` command. */
  readonly main: string;
  readonly flags: readonly string[];
  readonly env: NodeJS.ProcessEnv;
  onLog(entry: LogEntry): void;
}

/** A peer is killed if it takes longer than this to stop. */
const MAX_STOP_MS = 5000;

/** One run of `quorate serve`. It watches the channel to this process, and stops if that closes. */
export class PeerProcess {
  /** Resolves once its ports listen, and rejects with a StartError if it exits first. */
  readonly ready: Promise<void>;
  /** Resolves once it has exited and its whole log has been delivered. */
  readonly exited: Promise<Exit>;
  readonly #child: ChildProcess;
  readonly #unobeyed: (() => void)[] = [];
  readonly #questions = new Questions((asked) => this.#send({ type: 'ask', ...asked }));
  #running = true;
  #onSteps: StepListener | undefined;
  #isAskingForSteps = false;

  constructor(seat: number, { main, flags, env, onLog }: Launch) {
    const child = fork(main, ['serve', ...flags], {
      env,
      execArgv: [],
      stdio: ['ignore', 'ignore', 'pipe', 'ipc'],
    });
    this.#child = child;
    let lastWords: LogEntry | undefined;
    const log = (entry: LogEntry): void => {
      if (entry.level === 'error' || entry.level === 'fatal') lastWords = entry;
      onLog(entry);
    };
    if (child.stderr) createInterface(child.stderr).on('line', (line) => log(parseLogLine(line)));
    child.on('error', ({ message }) => log({ level: 'error', msg: message }));
    this.exited = new Promise((resolve) => {
      child.once('close', (code, signal) => {
        this.#running = false;
        for (const obeyed of this.#unobeyed.splice(0)) obeyed();
        resolve({ code, signal });
      });
    });
    this.ready = new Promise((resolve, reject) => {
      child.on('message', (notice: Notice) => {
        if (notice === 'ready') resolve();
        if (notice === 'obeyed') this.#unobeyed.shift()?.();
        if (typeof notice !== 'object') return;
        if ('steps' in notice) this.#onSteps?.(notice.steps);
        else this.#questions.receive(notice);
      });
      void this.exited.then((exit) => reject(new StartError(seat, lastWords, exit)));
    });
  }

  get pid(): number | undefined {
    return this.#child.pid;
  }

  get isRunning(): boolean {
    return this.#running;
  }

  signal(signal: NodeJS.Signals): void {
    this.#child.kill(signal);
  }

  /** By message, because a signal that followed the terminal's Ctrl-C would count as a second. */
  async stop(): Promise<Exit> {
    this.#send({ type: 'stop' });
    if (process.platform !== 'win32') this.signal('SIGCONT');
    const timer = setTimeout(() => this.signal('SIGKILL'), MAX_STOP_MS);
    return this.exited.finally(() => clearTimeout(timer));
  }

  /** Resolves once the peer has done it, or has exited. */
  async cutLinks(seats: number[]): Promise<void> {
    await this.ready.catch(() => {});
    if (!this.#running) return;
    this.#send({ type: 'cut-links', seats });
    await new Promise<void>((obeyed) => this.#unobeyed.push(obeyed));
  }

  /** A peer that is not ready yet ignores it, so it may be repeated until steps arrive. */
  inspect(listener: StepListener | undefined): void {
    this.#onSteps = listener;
    if (listener && this.#isAskingForSteps) return;
    this.#isAskingForSteps = listener !== undefined;
    this.#child.send({ type: 'inspect', isWanted: listener !== undefined } satisfies Order, () => {
      this.#isAskingForSteps = false;
    });
  }

  readonly ask: Ask = this.#questions.ask;

  /** A failure means that the peer is exiting, which `exited` reports. */
  #send(order: Order): void {
    this.#child.send(order, () => {});
  }
}

export function describeExit({ code, signal }: Exit): string {
  return signal === null ? `it exited with code ${code}` : `it was ended by ${signal}`;
}

function parseLogLine(line: string): LogEntry {
  try {
    const entry = JSON.parse(line);
    if (typeof entry.level === 'string' && typeof entry.msg === 'string') return entry;
  } catch {
    // Node.js and the argument parser write plain text.
  }
  return { level: 'error', msg: line.replace(/^error: /, '') };
}
