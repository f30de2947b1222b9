import { writeSync } from 'node:fs';
import { expect, test, vi } from 'vitest';
import { createLogger, rewriting } from '../../runtime/logger.ts';

vi.mock('node:fs', () => ({ writeSync: vi.fn((_, bytes) => bytes.length) }));

function linesOf(log, logLevel = 'info') {
  writeSync.mockClear();
  log(createLogger({ id: 2, logLevel }, { thread: 'executor' }));
  return writeSync.mock.calls.map(([, bytes]) => String(bytes));
}

test('an entry is one line of JSON, whatever its text', () => {
  const [line] = linesOf((logger) => logger.warn({ key: 'a\n\x1b"', lease: 2n ** 60n }, 'odd'));
  expect(line).toMatch(/^\{"level":"warn","time":"[\d-]+T[\d:.]+Z","peer":2,[ -~]*\}\n$/);
  expect(JSON.parse(line)).toMatchObject({
    thread: 'executor',
    key: 'a\n\x1b"',
    lease: '1152921504606846976',
    msg: 'odd',
  });
});

test.each([
  ['debug', 5],
  ['warn', 3],
  ['fatal', 1],
  ['silent', 0],
])('at level %s, %i of the five levels are written', (level, count) => {
  const each = (logger) => Object.values(logger).map((log) => log('message'));
  expect(linesOf(each, level)).toHaveLength(count);
});

test('an error keeps its type, code, stack and cause', () => {
  const err = Object.assign(new RangeError('far', { cause: new Error('why') }), { code: 'E' });
  const [line] = linesOf((logger) => logger.error({ err }, 'failed'));
  expect(JSON.parse(line).err).toMatchObject({
    type: 'RangeError',
    message: 'far',
    code: 'E',
    stack: err.stack,
    cause: { message: 'why' },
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

test('fields can be rewritten', () => {
  const halve = ({ to }) => ({ to: to / 2 });
  const [line] = linesOf((logger) => rewriting(logger, halve).info({ to: 8 }, 'linked'));
  expect(JSON.parse(line)).toMatchObject({ to: 4, msg: 'linked' });
});
