import { Readable } from 'node:stream';
import { expect, onTestFinished, test, vi } from 'vitest';
import { HIGHEST_LIMITS } from '../../../machines/state/kv/limits.ts';
import { readInput, withoutLineBreak } from '../../../runtime/cli/input.ts';

test('endless input is cut off, but only once it is too long to be accepted', async () => {
  onTestFinished(() => void vi.restoreAllMocks());
  function* endless() {
    yield Buffer.alloc(HIGHEST_LIMITS.maxRequestBytes);
    for (;;) yield Buffer.from('\r\n');
  }
  vi.spyOn(process, 'stdin', 'get').mockReturnValue(Readable.from(endless()));
  expect(withoutLineBreak(await readInput()).length).toBe(HIGHEST_LIMITS.maxRequestBytes + 2);
});
