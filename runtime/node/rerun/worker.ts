/** A thread that runs a user's machine unoptimised, so that its frames are alike on every host. */
import { workerData } from 'node:worker_threads';
import { userValues } from '../../../actors/user-machine/values.ts';
import { isOutOfMemory, isStackOverflow } from '../../../machines/state/host-limits.ts';
import { argumentOf, callHandler, describeThrown } from '../../../machines/state/user/call.ts';
import type { RerunRequest } from '../../../machines/state/user/overflow.ts';
import type { Machine } from '../../../machines/state/user/types.ts';
import { versionsOf } from '../../../machines/state/user/versions.ts';
import { loadMachine } from '../load-machine.ts';
import { type End, type Report, receive, send } from './channel.ts';
import { RemoteRows } from './remote-rows.ts';

export interface RerunData {
  readonly path: string;
  readonly end: End;
}

const { path, end } = workerData as RerunData;
const tell = (report: Report): void => send(end, report);

/** V8's flags hold for a whole process, but it optimises nothing in a thread that counts calls. */
async function stopOptimising(): Promise<void> {
  const { Session } = await import('node:inspector/promises');
  const session = new Session();
  session.connect();
  await session.post('Profiler.enable');
  await session.post('Profiler.startPreciseCoverage', { callCount: true, detailed: false });
}

function rerun(machine: Machine, request: RerunRequest): void {
  const { handler, usage, isStrict } = request;
  const rows = new RemoteRows(end);
  let result: Uint8Array;
  try {
    const capabilities = isStrict ? { machine } : undefined;
    const settings = { rows, codec: userValues, usage, capabilities, isStrict };
    result = callHandler(machine, handler, argumentOf(request, userValues), settings);
  } catch (thrown) {
    if (isStackOverflow(thrown)) tell({ type: 'overflowed' });
    else if (isOutOfMemory(thrown)) tell({ type: 'failed', reason: 'memory ran out' });
    else tell({ type: 'threw', thrown: describeThrown(thrown, isStrict ? userValues : undefined) });
    return;
  }
  rows.report({ type: 'returned', result, usage });
}

try {
  // Node.js may have been built with no inspector. Frames then vary more between hosts.
  await stopOptimising().catch(() => {});
  const versions = versionsOf(await loadMachine(path));
  for (;;) {
    const request = receive(end)?.message as RerunRequest;
    const version = versions.find(({ code }) => code === request.code);
    if (!version) throw new Error('the module has changed since the peer started');
    rerun(version.machine, request);
  }
} catch (error) {
  tell({ type: 'failed', reason: (error as Error).message });
}
