import { EventEmitter } from 'node:events';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { NameCache } from '../../../transport/names/name-cache.ts';

beforeEach(() => void vi.useFakeTimers());
afterEach(() => void vi.useRealTimers());
const pass = (ms: number) => vi.advanceTimersByTimeAsync(ms);

function setUp(maxAgeMs?: number) {
  const lookups = [];
  const resolve = (_, signal) =>
    new Promise((answer, fail) => lookups.push({ signal, answer, fail }));
  const names = new NameCache({ resolve, maxAgeMs });
  function dial() {
    const socket = new EventEmitter();
    return names.connect((lookup) => {
      lookup('db', {}, (error, address) => Object.assign(socket, { got: error?.code ?? address }));
      return socket;
    });
  }
  async function learn(address: string) {
    dial();
    lookups.at(-1).answer([address]);
    await pass(0);
  }
  return { lookups, dial, learn };
}

test('a slow lookup outlasts the attempts that wait for it, until they stop', async () => {
  const { lookups, dial } = setUp();
  for (let attempt = 0; attempt < 5; attempt++) {
    const socket = dial();
    await pass(1000);
    socket.emit('close');
    await pass(600);
  }
  expect(lookups.map(({ signal }) => signal.aborted)).toEqual([false]);
  await pass(200);
  expect(lookups[0].signal.aborted).toBe(true);
});

test('a prompt answer replaces the last one at once', async () => {
  const { lookups, dial, learn } = setUp();
  await learn('192.0.2.1');
  const socket = dial();
  await pass(20);
  lookups[1].answer(['192.0.2.2']);
  await pass(0);
  expect(socket.got).toBe('192.0.2.2');
});

test('the last answer serves while a lookup is slow, and a late one replaces it', async () => {
  const { lookups, dial, learn } = setUp();
  await learn('192.0.2.1');
  const during = dial();
  await pass(3000);
  lookups[1].answer(['192.0.2.2']);
  await pass(0);
  const after = dial();
  await pass(100);
  expect([during.got, after.got]).toEqual(['192.0.2.1', '192.0.2.2']);
});

test.each([
  ['EAI_AGAIN', '192.0.2.1'],
  ['ENOTFOUND', 'ENOTFOUND'],
])('after %s, the socket gets %s', async (code, expected) => {
  const { lookups, dial, learn } = setUp();
  await learn('192.0.2.1');
  const socket = dial();
  lookups[1].fail({ code });
  await pass(0);
  expect(socket.got).toBe(expected);
});

test('an answer that is too old is not used', async () => {
  const { dial, learn } = setUp(10_000);
  await learn('192.0.2.1');
  await pass(10_000);
  const socket = dial();
  await pass(1000);
  expect(socket.got).toBeUndefined();
});
