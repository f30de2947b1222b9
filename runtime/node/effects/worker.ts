/** The task that piscina runs in a thread for effects. It lasts until the thread is ended. */
import { AsyncLocalStorage, createHook } from 'node:async_hooks';
import {
  encodeError,
  type Job,
  type RunningJob,
  runJob,
} from '../../../actors/user-machine/runner.ts';
import { findVersion, numberOf, versionsOf } from '../../../machines/state/user/versions.ts';
import { loadMachine } from '../load-machine.ts';
import {
  Cell,
  type EffectAssignment,
  type FromThread,
  MODULE_CHANGED,
  PULSE_MS,
  type ToThread,
} from './messages.ts';

export default async function runEffects(assignment: EffectAssignment): Promise<never> {
  const { path, versions, port, cells } = assignment;
  // A deploy may have replaced the files. The new module will do if it carries the peer's version.
  const onDisk = versionsOf(await loadMachine(path));
  const machines = new Map(
    versions.map((each) => [numberOf(each.id), findVersion(onDisk, each)?.machine]),
  );
  if (![...machines.values()].some(Boolean)) throw new Error(MODULE_CHANGED);
  let isOutdated = false;
  const jobs = new Map<number, RunningJob>();
  /** The job on whose behalf code runs, so that one job's crash is not the others'. */
  const owner = new AsyncLocalStorage<number>();
  const say = (message: FromThread): void => port.postMessage(withOwnBytes(message));

  function start(number: number, job: Job): void {
    if (Atomics.compareExchange(cells, Cell.begun, number - 1, number) !== number - 1) return;
    const machine = machines.get(job.version);
    if (!machine) {
      if (!isOutdated) say({ type: 'outdated' });
      isOutdated = true;
      say({ type: 'ended', number, ending: { status: 'lost' } });
      return;
    }
    const running = runJob(machine, job, {
      sent: (message) => jobs.has(number) && say({ type: 'sent', number, message }),
      received: () => say({ type: 'received', number }),
      ended: (ending) => jobs.delete(number) && say({ type: 'ended', number, ending }),
    });
    jobs.set(number, running);
  }

  function crash(thrown: unknown): void {
    const number = owner.getStore() ?? 0;
    const job = jobs.get(number);
    if (jobs.delete(number)) {
      say({ type: 'ended', number, ending: { status: 'crashed', body: encodeError(thrown) } });
      job?.abort('the effect has crashed');
    } else {
      say({ type: 'stray', stack: String((thrown as Error | undefined)?.stack ?? thrown) });
    }
  }

  const noteOwner = (): void => void Atomics.store(cells, Cell.current, owner.getStore() ?? 0);
  createHook({ before: noteOwner }).enable();
  process.on('uncaughtException', crash).on('unhandledRejection', crash);
  process.exit = (code) => {
    const error = new Error(`the effect called process.exit(${code ?? ''})`);
    crash(error);
    throw error;
  };
  const beat = (): void => void Atomics.add(cells, Cell.pulse, 1);
  setInterval(beat, PULSE_MS);
  beat();
  port.on('message', (order: ToThread) => {
    beat();
    owner.run(order.number, () => {
      noteOwner();
      if (order.type === 'start') start(order.number, order.job);
      else if (order.type === 'tell') jobs.get(order.number)?.tell(order.message);
      else jobs.get(order.number)?.abort(order.reason);
    });
  });
  return new Promise(() => {});
}

/** Or the whole buffer behind them would be cloned. */
function withOwnBytes(report: FromThread): FromThread {
  if (report.type === 'sent') return { ...report, message: new Uint8Array(report.message) };
  if (report.type !== 'ended' || report.ending.status === 'lost') return report;
  return { ...report, ending: { ...report.ending, body: new Uint8Array(report.ending.body) } };
}
