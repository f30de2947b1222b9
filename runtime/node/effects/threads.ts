/** Runs effects in a thread that is started when one is needed, and in more while that one is blocked. */
import { setTimeout as sleep } from 'node:timers/promises';
import type { Logger } from '../../../actors/host/ports.ts';
import type {
  EffectRunner,
  Job,
  JobListener,
  RunningJob,
} from '../../../actors/user-machine/runner.ts';
import type { VersionName } from '../../../machines/state/user/versions.ts';
import { EffectThread, type ThreadOptions } from './thread.ts';

const MAX_THREADS = 4;
/** After the module has failed to load. The effects wait, since the fault is not theirs. */
const RELOAD_MS = 5000;
/** How long aborted effects get to clean up when the peer stops. */
const CLOSING_GRACE_MS = 250;
const CLOSING_POLL_MS = 10;

export class EffectThreads implements EffectRunner {
  readonly #options: ThreadOptions;
  readonly #threads = new Set<EffectThread>();
  #loadAfterMs = 0;

  constructor(path: string, versions: readonly VersionName[], logger: Logger) {
    this.#options = {
      path,
      versions,
      logger,
      mayGrow: () => this.#threads.size < MAX_THREADS,
      ended: (thread, hasLoaded) => {
        this.#threads.delete(thread);
        if (!hasLoaded) this.#loadAfterMs = performance.now() + RELOAD_MS;
      },
    };
  }

  start(job: Job, listener: JobListener): RunningJob {
    for (const thread of this.#threads) if (thread.isTakingJobs) return thread.start(job, listener);
    const waitMs = this.#loadAfterMs - performance.now();
    if (waitMs > 0) {
      setTimeout(() => listener.ended({ status: 'lost' }), waitMs).unref();
      return { tell() {}, abort() {} };
    }
    const thread = new EffectThread(this.#options);
    this.#threads.add(thread);
    return thread.start(job, listener);
  }

  async close(): Promise<void> {
    const threads = [...this.#threads];
    for (let waitedMs = 0; waitedMs < CLOSING_GRACE_MS; waitedMs += CLOSING_POLL_MS) {
      if (threads.every(({ isIdle }) => isIdle)) break;
      await sleep(CLOSING_POLL_MS);
    }
    const ended = Promise.all(threads.map((thread) => thread.end()));
    // A thread that is stuck in a system call cannot be ended until that returns.
    await Promise.race([ended, sleep(CLOSING_GRACE_MS, undefined, { ref: false })]);
  }
}
