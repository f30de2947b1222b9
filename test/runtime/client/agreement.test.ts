import { expect, test } from 'vitest';
import { RefusedError, UnavailableError } from '../../../runtime/client/errors.ts';
import { MachineCalls } from '../../../runtime/client/machine.ts';

/** A call to a cluster that has no machine yet, and whose next answer is this failure. */
function callMeeting(failure) {
  const failures = [new RefusedError('no-machine', ''), failure];
  const requests = { submit: () => Promise.reject(failures.shift()) };
  return new MachineCalls(requests, 60_000).call('command', {});
}

test('a wait for the machine gives its reason even if the deadline cuts a question short', async () => {
  await expect(callMeeting(new UnavailableError('timeout', ''))).rejects.toThrow(
    'no state machine has a majority',
  );
  const aborted = new UnavailableError('aborted', '');
  await expect(callMeeting(aborted)).rejects.toBe(aborted);
});
