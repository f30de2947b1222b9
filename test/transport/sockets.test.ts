import { connect, Socket } from 'node:net';
import { afterEach, beforeEach, expect, it, vi } from 'vitest';
import { dial } from '../../transport/sockets.ts';

// Loopback cannot lose a SYN, so these sockets connect only when a test says so.
vi.mock('node:net', async (original) => ({ ...(await original<object>()), connect: vi.fn() }));

let attempts: Socket[];
const live = () => attempts.flatMap((socket, i) => (socket.destroyed ? [] : i));

function start(host: string) {
  const done = vi.fn();
  return { done, cancel: dial({ host, port: 1 }, done) };
}

beforeEach(() => {
  vi.useFakeTimers();
  attempts = [];
  vi.mocked(connect).mockImplementation(() => attempts[attempts.push(new Socket()) - 1]);
});
afterEach(() => vi.useRealTimers());

it.each([
  ['the first attempt, on a slow network', 0],
  ['the latest attempt, on a healed network', 12],
])('succeeds by %s', (_, winner) => {
  const { done } = start('127.0.0.1');
  vi.advanceTimersByTime(3000);
  expect(live()).toEqual([0, 12]);
  attempts[winner].emit('connect');
  expect(done.mock.calls).toEqual([[attempts[winner]]]);
  expect([live(), vi.getTimerCount()]).toEqual([[winner], 0]);
});

it('gives up in the end', () => {
  const { done } = start('127.0.0.1');
  vi.advanceTimersByTime(10_000);
  expect(done.mock.calls).toEqual([[new Error('connecting timed out')]]);
  expect(live()).toEqual([]);
});

it('has one name lookup under way at a time, and can be cancelled', () => {
  const { done, cancel } = start('localhost');
  vi.advanceTimersByTime(1000);
  attempts[0].emit('lookup');
  vi.advanceTimersByTime(1000);
  expect(attempts).toHaveLength(2);
  cancel();
  expect([live(), vi.getTimerCount(), done.mock.calls]).toEqual([[], 0, []]);
});
