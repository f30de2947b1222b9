import { expect, onTestFinished, test, vi } from 'vitest';
import { createProgram } from '../../../dist/runtime/cli/program.js';
import { checkCommonMistakes } from '../../../runtime/cli/common-mistakes.ts';
import { withProgress } from '../../../runtime/cli/progress.ts';
import { printable } from '../../../runtime/cli/terminal.ts';
import { collect } from '../client/harness.ts';

test('text cannot drive a terminal', () => {
  expect(printable('é\t\x1b[2J\r\x9b\u202e\n')).toBe('é\t\\x1b[2J\\x0d\\x9b\\u202e\n');
});

test('words from other tools get their remedy, and nothing else does', async () => {
  const program = await createProgram();
  const check = (line) => () => checkCommonMistakes(program, line.split(' '));
  expect(check('rm k')).toThrow('Did you mean del?');
  expect(check('member rm 2')).toThrow('Did you mean remove?');
  expect(check('user del ann')).toThrow('Did you mean delete?');
  expect(check('--password=secret get k')).toThrow(/^--password goes after the command/);
  for (const line of ['put set rm', 'get --json put', '--help put', '-- get k', 'member', 'ls']) {
    expect(check(line), line).not.toThrow();
  }
});

test('progress is told once a second, and not before the first has passed', async () => {
  onTestFinished(() => void vi.restoreAllMocks());
  let nowMs = 5000;
  vi.spyOn(performance, 'now').mockImplementation(() => nowMs);
  const write = vi.spyOn(process.stderr, 'write').mockReturnValue(true);
  async function* pieces() {
    for (let piece = 0; piece < 5; piece++, nowMs += 600) yield new Uint8Array(1024);
  }
  expect(await collect(withProgress('Saved', pieces(), 4096))).toHaveLength(5);
  expect(write.mock.calls.flat()).toEqual([
    'Saved 3.0 KiB of about 4.0 KiB\n',
    'Saved 5.0 KiB of about 5.0 KiB\n',
  ]);
});
