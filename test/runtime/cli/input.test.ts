import { Readable } from 'node:stream';
import { expect, onTestFinished, test, vi } from 'vitest';
import { MAX_REQUEST_BYTES } from '../../../actors/gateway/service.ts';
import { readInput, withoutLineBreak } from '../../../runtime/cli/input.ts';

test('endless input is cut off, but only once it is too long to be accepted', async () => {
  onTestFinished(() => void vi.restoreAllMocks());
  function* endless() {
    yield Buffer.alloc(MAX_REQUEST_BYTES);
    for (;;) yield Buffer.from('\r\n');
  }
  vi.spyOn(process, 'stdin', 'get').mockReturnValue(Readable.from(endless()));
  expect(withoutLineBreak(await readInput()).length).toBe(MAX_REQUEST_BYTES + 2);
});
