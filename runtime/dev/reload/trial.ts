/** A module as it is on disk now, loaded in a process of its own. */
import { type ChildProcess, fork } from 'node:child_process';
import { fileURLToPath } from 'node:url';

export interface RefitOrder {
  readonly dataDirs: readonly string[];
  readonly isEdit: boolean;
}

/** The process gives one once it has loaded the module, and one for the order. */
export interface Verdict {
  readonly problem?: string;
  /** The module, and those of the versions that it carries. */
  readonly entries?: readonly string[];
}

const SCRIPT = fileURLToPath(new URL('./trial-process.js', import.meta.url));
const MAX_LOAD_MS = 60_000;

export class Trial {
  readonly loaded: Promise<Verdict>;
  readonly #child: ChildProcess;
  readonly #ended: Promise<Verdict>;

  constructor(path: string) {
    this.#child = fork(SCRIPT, [path], {
      execArgv: [],
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
    });
    const problem = `Cannot load the machine ${path}: it ends its process, or never finishes loading`;
    this.#ended = new Promise((resolve) => {
      this.#child.on('error', () => resolve({ problem })).once('exit', () => resolve({ problem }));
    });
    const timer = setTimeout(() => void this.close(), MAX_LOAD_MS);
    this.loaded = this.#verdict().finally(() => clearTimeout(timer));
  }

  /** The peers must be stopped. A problem is why their data does not fit. */
  refit(order: RefitOrder): Promise<Verdict> {
    this.#child.send(order, () => {});
    return this.#verdict();
  }

  /** The module may have left timers or sockets, so the process would not end by itself. */
  async close(): Promise<void> {
    this.#child.kill('SIGKILL');
    await this.#ended;
  }

  #verdict(): Promise<Verdict> {
    const said = new Promise<Verdict>((resolve) => this.#child.once('message', resolve));
    return Promise.race([said, this.#ended]);
  }
}
