/** The task that piscina runs in each worker. It ends when the peer stops. */
import { on } from 'node:events';
import { seatOf } from '../../machines/paxos/membership.ts';
import { failureReport } from './failure-report.ts';
import type { Opening, Order, Report, Task } from './orders.ts';
import { type Parts, Thread } from './thread.ts';

export async function hostThread(task: Task, parts: Parts): Promise<void> {
  const { port } = task;
  const report = (message: Report): void => port.postMessage(message);
  const fail = (error: unknown): void => report(failureReport(error));
  const carryOut = (work: Promise<void>): Promise<void> =>
    work.then(() => report({ type: 'done' }), fail);
  const messages = on(port, 'message');

  const [opening]: [Opening] = (await messages.next()).value;
  // The settings of a peer that joins do not have its seat.
  const settings = { ...task.settings, id: seatOf(opening.identity.id) };
  const thread = new Thread({ ...task, ...opening, settings }, parts, fail);
  await carryOut(thread.prepare());
  for await (const [order] of messages as AsyncIterable<[Order]>) {
    await carryOut(thread.obey(order));
    if (order.type === 'stop') return;
  }
}
