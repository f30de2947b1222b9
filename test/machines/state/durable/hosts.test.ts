/** What differs between hosts must not make their states differ. */

import nodeCrypto from 'node:crypto';
import { expect, test } from 'vitest';
import { assign, createMachine } from 'xstate';
import { userValues } from '../../../../actors/user-machine/values.ts';
import { installStepSources } from '../../../../runtime/node/step-sources.ts';
import { openActors } from './harness.ts';

/** A child fails, which its parent notes in a step with an action. Later the parent fails too. */
async function failingWith(Kind, message) {
  const fail = assign(() => {
    throw new Kind(message);
  });
  const src = createMachine({ initial: 'a', states: { a: { after: { 10: { actions: fail } } } } });
  const onError = { actions: assign({ error: ({ event }) => event.error }) };
  const order = createMachine({
    context: {},
    initial: 'a',
    invoke: { src, onError },
    states: { a: { after: { 20: 'b' } }, b: { entry: () => {}, after: { 20: { actions: fail } } } },
  });
  const peer = await openActors({ order });
  peer.start();
  await peer.pass(100);
  const body = userValues.encode({ type: 'start', name: 'order', key: 'k' }, 'it');
  const reply = peer.layer.essenceOf(peer.applier.apply({ op: 'submit', body }).result);
  return { snapshot: peer.get(), compared: [peer.store.digest, [...reply]] };
}

test('peers keep the wording of a built-in error, and do not compare it', async () => {
  const one = await failingWith(TypeError, 'x is undefined');
  const other = await failingWith(TypeError, 'Cannot read “x” of undefined');
  expect(other.compared).toEqual(one.compared);
  const error = new TypeError('Cannot read “x” of undefined');
  expect(other.snapshot).toMatchObject({ status: 'error', error, context: { error } });
  expect(other.snapshot.context.error.message).toBe(error.message);
});

test("they do compare the wording of the module's own errors", async () => {
  const [one, other] = [await failingWith(Error, 'no'), await failingWith(Error, 'na')];
  expect(other.compared[0]).not.toBe(one.compared[0]);
});

test("node:crypto's UUIDs are agreed within a step, and its secrets are refused", async () => {
  installStepSources();
  const { randomUUID, randomBytes, randomInt, getRandomValues } = nodeCrypto;
  const secrets = [
    () => randomBytes(4),
    () => randomInt(9),
    () => getRandomValues(new Uint8Array(4)),
  ];
  const order = createMachine({
    context: () => ({ ids: [randomUUID(), randomUUID()], atMs: performance.now() }),
    on: { draw: { actions: assign({ secret: ({ event }) => secrets[event.n]() }) } },
  });
  const [one, other] = [await openActors({ order }), await openActors({ order })];
  const { context } = one.start();
  expect(other.start().context).toEqual(context);
  const ids = [
    ...context.ids,
    ...one.start(undefined, 'next').context.ids,
    randomUUID(),
    randomUUID(),
  ];
  expect(new Set(ids).size).toBe(6);
  for (const [n, draw] of secrets.entries()) {
    expect(one.send({ type: 'draw', n }).threw.message).toMatch(/another value.*invoked promise/);
    expect(draw).not.toThrow();
  }
});
