/** The task that piscina runs in each worker. It ends when the peer stops. */
import { on } from 'node:events';
import { type Assignment, failureReport, type Order, type Report } from './orders.ts';
import { Thread } from './thread.ts';

export default async function hostThread(assignment: Assignment): Promise<void> {
  const { port } = assignment;
  const report = (message: Report): void => port.postMessage(message);
  const fail = (error: unknown): void => report(failureReport(error));
  const orders = on(port, 'message') as AsyncIterable<[Order]>;
  const thread = new Thread(assignment, fail);
  const carryOut = (work: Promise<void>): Promise<void> =>
    work.then(() => report({ type: 'done' }), fail);

  await carryOut(thread.prepare());
  for await (const [order] of orders) {
    await carryOut(thread.obey(order));
    if (order.type === 'stop') return;
  }
}
