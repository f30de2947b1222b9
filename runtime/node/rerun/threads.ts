/** Reruns a command in a thread with a stack of a given size, while the executor serves its store. */
import { Worker } from 'node:worker_threads';
import { HostLimitError, stackOverflow } from '../../../machines/state/host-limits.ts';
import { plainError } from '../../../machines/state/user/call.ts';
import type { Rerun } from '../../../machines/state/user/overflow.ts';
import type { Rows } from '../../../machines/state/user/rows.ts';
import {
  createEnds,
  type End,
  type Gap,
  type Question,
  type Report,
  receive,
  send,
} from './channel.ts';
import type { RerunData } from './worker.ts';

/** A stack that has been filled holds its memory until its thread ends. */
const IDLE_MS = 5000;
/** The executor is blocked, so silence is the only sign of a thread that has died. */
const MAX_SILENCE_MS = 60_000;
/** Every collection walks the whole stack, so they must be few. */
const YOUNG_GENERATION_MIB = 96;

interface Thread {
  readonly end: End;
  readonly idle: NodeJS.Timeout;
}

export function rerunInThreads(path: string): Rerun {
  const threads = new Map<number, Thread>();

  function start(stackSizeMb: number): Thread {
    const [end, theirs] = createEnds();
    const worker = new Worker(new URL('./worker.js', import.meta.url), {
      workerData: { path, end: theirs } satisfies RerunData,
      transferList: [theirs.port],
      resourceLimits: { stackSizeMb, maxYoungGenerationSizeMb: YOUNG_GENERATION_MIB },
    });
    // Its silence has been reported by the time that this is.
    worker.on('error', () => {}).unref();
    const retire = (): void => {
      threads.delete(stackSizeMb);
      void worker.terminate();
    };
    const thread = { end, idle: setTimeout(retire, IDLE_MS).unref() };
    threads.set(stackSizeMb, thread);
    return thread;
  }

  /** Up to the report of how the call ended. */
  const converse = (...[request, rows]: Parameters<Rerun>): Exclude<Report, Question> => {
    const { end, idle } = threads.get(request.stackMiB) ?? start(request.stackMiB);
    // A copy, or the whole buffer behind it would be cloned.
    send(end, { ...request, body: new Uint8Array(request.body) });
    for (;;) {
      const report = receive(end, MAX_SILENCE_MS)?.message as Report | undefined;
      if (!report) return { type: 'failed', reason: 'its thread hangs or has run out of memory' };
      for (const [row, value] of report.writes ?? []) {
        if (value) rows.put(row, value);
        else rows.delete(row);
      }
      if (report.type !== 'get' && report.type !== 'first' && report.type !== 'count') {
        idle.refresh();
        return report;
      }
      send(end, answer(report, rows));
    }
  };

  return (request, rows) => {
    let report: Exclude<Report, Question>;
    try {
      report = converse(request, rows);
    } catch (error) {
      // It must not pass for something that the machine threw.
      report = { type: 'failed', reason: String(error) };
    }
    switch (report.type) {
      case 'returned':
        Object.assign(request.usage, report.usage);
        return report.result;
      case 'threw':
        throw plainError(report.thrown);
      case 'overflowed':
        throw stackOverflow();
      case 'failed':
        throw new HostLimitError(
          `A command overflowed the stack, and could not be tried on a larger one: ${report.reason}. ` +
            'Start the peer again. If it stops again, mend the module and keep its machineId or give it sameCodeAs.',
        );
    }
  };
}

function answer(question: Question, rows: Rows): Uint8Array | Gap | string | number | undefined {
  if (question.type === 'count') return rows.count(question.from, question.to);
  if (question.type === 'first') {
    const [first] = rows.keys(question.from, question.to, question.order);
    return first;
  }
  const value = rows.get(question.row);
  if (value) return new Uint8Array(value);
  const [after = ''] = rows.keys('', question.row, 'descending');
  const [before] = rows.keys(question.row);
  return { after, before };
}
