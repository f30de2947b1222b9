/** A peer's worker threads, seen from the main thread. If one fails or dies, `failed` rejects. */
import { MessageChannel, type MessagePort } from 'node:worker_threads';
import { Piscina } from 'piscina';
import { EXECUTOR_STACK_MIB } from '../../machines/state/user/overflow.ts';
import { type Opening, type Order, type Report, reportedError, type Task } from './orders.ts';
import { createPipes } from './pipes.ts';
import { PLACEMENTS } from './placement.ts';
import { workerFlags } from './worker-flags.ts';

interface Worker {
  readonly port: MessagePort;
  /** Those who wait for its next reports, in order. */
  readonly waiting: (() => void)[];
}

export class Workers {
  readonly failed: Promise<never>;
  readonly #pool: Piscina;
  readonly #workers: Worker[];
  #fail: (error: unknown) => void = () => {};
  #stopping = false;

  constructor(peer: Omit<Task, 'thread' | 'pipes' | 'port'>) {
    const placement = PLACEMENTS[peer.settings.placement];
    const threads = Object.keys(placement);
    const pipes = createPipes(placement);
    this.failed = new Promise((_, reject) => {
      this.#fail = reject;
    });
    // A failure is reported by whatever waits for the workers next.
    this.failed.catch(() => {});
    this.#pool = new Piscina({
      minThreads: threads.length,
      maxThreads: threads.length,
      // Otherwise piscina blocks a worker's event loop while it looks for tasks.
      atomics: 'disabled',
      recordTiming: false,
      execArgv: workerFlags(process.execArgv),
      resourceLimits: { ...peer.sizes.heap, stackSizeMb: EXECUTOR_STACK_MIB },
    });
    this.#pool.on('error', this.#fail);
    this.#workers = threads.map((thread) => this.#assign({ ...peer, thread, pipes }));
  }

  /** Resolves when every worker has opened its storage. */
  open(opening: Opening): Promise<void> {
    return this.#tell(opening);
  }

  /** Resolves when every worker has carried it out. */
  order(order: Order): Promise<void> {
    this.#stopping ||= order.type === 'stop';
    return this.#tell(order);
  }

  async destroy(): Promise<void> {
    this.#stopping = true;
    for (const { port } of this.#workers) port.close();
    await this.#pool.destroy();
  }

  #assign(assignment: Omit<Task, 'port'>): Worker {
    const { port1: port, port2 } = new MessageChannel();
    const waiting: Worker['waiting'] = [];
    port.on('message', (report: Report) => {
      if (report.type === 'failed') this.#fail(reportedError(report));
      else waiting.shift()?.();
    });
    const died = (cause?: unknown): void => {
      const reason = cause instanceof Error ? (cause.stack ?? cause.message) : 'its task ended';
      this.#fail(new Error(`the ${assignment.thread} thread has died: ${reason}`));
    };
    const isExecutor = assignment.thread === 'executor';
    const application = isExecutor ? assignment.application : undefined;
    // The build makes these of executor-worker.ts and consensus-worker.ts.
    const bundle = `../../bundles/${isExecutor ? 'executor' : 'consensus'}/main.cjs`;
    const filename = new URL(bundle, import.meta.url).href;
    this.#pool
      .run(
        { ...assignment, application, port: port2 },
        { filename, transferList: application ? [port2, application] : [port2] },
      )
      .then(() => this.#stopping || died(), died);
    return { port, waiting };
  }

  async #tell(message: Opening | Order): Promise<void> {
    for (const { port } of this.#workers) port.postMessage(message);
    const reports = this.#workers.map(
      ({ waiting }) => new Promise<void>((resolve) => waiting.push(resolve)),
    );
    await Promise.race([Promise.all(reports), this.failed]);
  }
}
