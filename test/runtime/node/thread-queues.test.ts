import { deepStrictEqual } from 'node:assert';
import { expect, onTestFinished, test, vi } from 'vitest';
import { createPipes } from '../../../runtime/node/pipes.ts';
import { PLACEMENTS } from '../../../runtime/node/placement.ts';
import { ThreadQueues } from '../../../runtime/node/thread-queues.ts';

test('commands outlast their place in the queue, as plain arrays with a buffer each', async () => {
  const placement = PLACEMENTS.grouped;
  const place = { self: 0, placement, pipes: createPipes(placement) };
  const received = [];
  const sender = new ThreadQueues({ ...place, thread: 'consensus' }, () => {});
  const receiver = new ThreadQueues({ ...place, thread: 'executor' }, (it) => received.push(it));
  onTestFinished(() => {
    sender.close();
    receiver.close();
  });
  const sizes = [0, 5, 20_000, 700_001, 33, 700_002, 1_500_000, 7];
  const sent = sizes.map((size, index) => {
    const value = { kind: 'batch', id: index, commands: new Uint8Array(size).fill(index + 1) };
    return { to: 0, address: 'executor', message: { type: 'execute', instance: { index, value } } };
  });
  for (const envelope of sent) sender.post(envelope);
  await vi.waitUntil(() => received.length === sent.length, { interval: 5, timeout: 10_000 });
  deepStrictEqual(received, sent);
  const buffers = received.map(({ message }) => message.instance.value.commands.buffer);
  expect(buffers.map(({ byteLength }) => byteLength)).toEqual(sizes);
});
