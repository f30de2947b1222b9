import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DEFAULT_LIMITS } from '../../../machines/state/kv/limits.ts';
import { LineReader } from '../../../runtime/protocols/line/reader.ts';
import { connectLine, until } from '../../cluster/harness.ts';
import { startFakePeer } from './fake-peer.ts';

test('answers each command, in any case and with either line ending', async () => {
  const { exchange, service } = await startFakePeer();
  const replies = await exchange('get a\nPUT a x  y \r\nGeT a\r\ndel a\ndel a\nput e \nget e\n');
  expect(replies).toBe('key not found\n\nx  y \n\nkey not found\n\n\n');
  expect(service.seen.slice(0, 2)).toMatchObject([
    { kind: 'query', forward: false, body: { op: 'range', key: 'a' } },
    { kind: 'command', forward: false, body: { op: 'put', key: 'a' } },
  ]);
});

test('submits nothing for a bad command', async () => {
  const { exchange, service } = await startFakePeer();
  const lines = [
    '',
    '\r',
    'get',
    'get ',
    'get a b',
    'put a',
    'put  a',
    'del a ',
    'set a',
    'gets a',
  ];
  expect(await exchange(`${lines.join('\n')}\n`)).toBe('bad command\n'.repeat(lines.length));
  expect(service.seen).toEqual([]);
});

test('carries any byte but a line feed', async () => {
  const { exchange } = await startFakePeer();
  const bytes = String.fromCharCode(...Array(256).keys()).replace('\n', '');
  const key = bytes.replace(' ', '');
  expect(await exchange(`put ${key} ${bytes}\nget ${key}\n`)).toBe(`\n${bytes}\n`);
});

test('never sends a value that a client would misread', async () => {
  const { endpoint, service } = await startFakePeer();
  const { ask } = await connectLine(endpoint);
  const misread = [
    'a\nb',
    'a\r',
    'retry',
    'key not found',
    'bad command',
    'leader is 2',
    'error: ',
  ];
  for (const value of misread) {
    service.values.set('k', Buffer.from(value));
    expect(await ask('get k')).toMatch(/^error: not-a-line: /);
  }
  service.values.set('k', Buffer.from('retry later'));
  expect(await ask('get k')).toBe('retry later');
});

test('redirects by seat, and never calls an unknown outcome a retry', async () => {
  const { exchange, service } = await startFakePeer();
  service.outcomes.push(
    { ok: false, code: 'not-leader', message: '', leader: 18 },
    { ok: false, code: 'no-leader', message: '' },
    { ok: false, code: 'unknown', message: 'two\nlines', leader: 1 },
  );
  expect(await exchange('put a 1\n'.repeat(3))).toBe(
    'leader is 2\nretry\nerror: unknown: two lines\n',
  );
});

test('answers in order, and after a half-close, whatever order the service answers in', async () => {
  const { exchange, service } = await startFakePeer();
  service.values.set('a', Buffer.from('1'));
  service.held = [];
  const replies = exchange('get a\nnonsense\nput b 2\ndel c\n');
  await until(() => service.held?.length === 3);
  service.held.reverse();
  service.release();
  expect(await replies).toBe('1\nbad command\n\nkey not found\n');
});

test('a long pipeline gets every reply', async () => {
  const { exchange } = await startFakePeer();
  const numbers = [...Array(5000).keys()];
  const replies = await exchange(numbers.map((n) => `put k ${n}\nget k\n`).join(''));
  expect(replies).toBe(numbers.map((n) => `\n${n}\n`).join(''));
});

test.each(['put a cut-sho', 'PUT /a', 'get b\nput a cut'])('does not run %j', async (input) => {
  const { exchange, service } = await startFakePeer();
  expect(await exchange(input)).toMatch(/^(key not found\n)?error: unterminated: .*\n$/);
  expect(service.values.size).toBe(0);
});

test('takes 1.5 MiB exactly, refuses more, and stays usable', async () => {
  const { endpoint, budget } = await startFakePeer();
  const { ask } = await connectLine(endpoint);
  const largest = 'v'.repeat(DEFAULT_LIMITS.maxRequestBytes - 1);
  expect(await ask(`put k ${largest}\r`)).toBe('');
  for (const extra of ['v', 'vv', largest]) {
    expect(await ask(`put k ${largest}${extra}`)).toMatch(/^error: too-large: /);
  }
  expect((await ask('get k')) === largest).toBe(true);
  expect(budget.arriving.usedBytes).toBe(0);
});

test('the reader finds the same lines however the stream is cut', () => {
  const chunk = fc.string({ unit: fc.constantFrom('a', 'b', 'c', '\n'), minLength: 1 });
  const property = fc.property(fc.array(chunk), fc.nat(8), (chunks, maxBytes) => {
    const reader = new LineReader();
    const lines = [];
    for (const text of [...chunks, '\n']) {
      reader.push(Buffer.from(text));
      while (!reader.isHungry) {
        const line = reader.next(maxBytes);
        if (line === 'too-long') reader.skipLine();
        if (line !== undefined) lines.push(String(line));
      }
    }
    const whole = chunks.join('').split('\n');
    expect(lines).toEqual(whole.map((line) => (line.length > maxBytes ? 'too-long' : line)));
  });
  fc.assert(property, { seed: 1, numRuns: 500 });
});
