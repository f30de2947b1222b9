import { writeSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { createLogger } from '../../runtime/logger.ts';

vi.mock('node:fs', () => ({ writeSync: vi.fn((_, bytes) => bytes.length) }));

const LEVELS = ['debug', 'info', 'warn', 'error', 'fatal'];

function linesOf(log, logLevel = 'info') {
  writeSync.mockClear();
  log(createLogger({ id: 2, logLevel }, { thread: 'executor' }));
  return writeSync.mock.calls.map(([, bytes]) => String(bytes));
}

test('an entry is one line of JSON, whatever its text', () => {
  const [line] = linesOf((logger) => logger.warn({ key: 'a\n\x1b"' }, 'odd'));
  expect(line).toMatch(/^\{"level":"warn","time":"[\d-]+T[\d:.]+Z","peer":2,[ -~]*\}\n$/);
  expect(JSON.parse(line)).toMatchObject({
    thread: 'executor',
    key: 'a\n\x1b"',
    msg: 'odd',
  });
});

test.each([
  ['debug', 5],
  ['warn', 3],
  ['fatal', 1],
  ['silent', 0],
])('at level %s, %i of the five levels are written', (level, count) => {
  const each = (logger) => LEVELS.map((level) => logger[level]('message'));
  expect(linesOf(each, level)).toHaveLength(count);
});

test('an error keeps its type, code, stack and cause', () => {
  const err = Object.assign(new RangeError('far', { cause: new Error('why') }), { code: 'E' });
  const [line] = linesOf((logger) => logger.error({ err }, 'failed'));
  expect(JSON.parse(line).err).toMatchObject({
    type: 'RangeError',
    message: 'far: why',
    code: 'E',
    stack: expect.stringContaining(err.stack),
  });
});

test('fields that cannot be written do not lose the message', () => {
  const err = new Error('loop');
  err.cause = err;
  const fields = { err };
  fields.self = fields;
  const [line] = linesOf((logger) => logger.fatal(fields, 'last words'));
  expect(JSON.parse(line)).toMatchObject({ level: 'fatal', msg: 'last words' });
});
