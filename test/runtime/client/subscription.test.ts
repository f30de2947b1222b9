import { once } from 'node:events';
import { expect, test } from 'vitest';
import { subscription } from '../../../runtime/client/subscription.ts';

function open(outer?: AbortSignal) {
  let signal: AbortSignal;
  const items = subscription(async function* (given) {
    signal = given;
    yield 1;
    if (!given.aborted) await once(given, 'abort');
    throw given.reason;
  }, outer);
  return { items, isAborted: () => signal.aborted };
}

test('disposal ends a next that is waiting, with no error', async () => {
  const { items, isAborted } = open();
  expect(await items.next()).toEqual({ done: false, value: 1 });
  const waiting = items.next();
  await items[Symbol.asyncDispose]();
  expect([(await waiting).done, (await items.next()).done, isAborted()]).toEqual([
    true,
    true,
    true,
  ]);
});

test('leaving a loop ends it', async () => {
  const { items, isAborted } = open();
  for await (const _ of items) break;
  expect(isAborted()).toBe(true);
});

test("the caller's signal is still an error, once", async () => {
  const caller = new AbortController();
  const { items } = open(caller.signal);
  await items.next();
  caller.abort(new Error('enough'));
  await expect(items.next()).rejects.toThrow('enough');
  expect((await items.next()).done).toBe(true);
});
