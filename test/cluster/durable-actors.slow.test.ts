import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../dist/runtime/index.js';
import { startCluster, temporaryDirectory, until } from './harness.ts';
import { embed, ROOT, writeModule } from './nodes.ts';

const ORDERS = `
import { appendFileSync } from 'node:fs';
import { durableActors } from '${ROOT}dist/machines/state/durable/index.js';
import { assign, createMachine, fromPromise } from '${ROOT}node_modules/xstate/dist/xstate.development.cjs.mjs';
const charge = fromPromise(async ({ input, idempotencyKey }) => {
  appendFileSync(input, idempotencyKey + '\\n');
  await new Promise((resolve) => setTimeout(resolve, 1000));
  return new Date(5);
});
export default durableActors({ order: createMachine({
  context: ({ input }) => ({ file: input, results: [] }),
  initial: 'open',
  states: {
    open: { on: { pay: 'charging' }, after: { 2500: 'expired' } },
    charging: { invoke: { src: charge, input: ({ context }) => context.file, onDone: {
      target: 'paid', actions: assign({ results: ({ context, event }) => [...context.results, event.output] }) } } },
    paid: { type: 'final' },
    expired: { type: 'final' },
  },
}) });
`;

test('a timer, an effect and those who follow them survive the death of the leader', async () => {
  const cluster = await startCluster(3, { machine: writeModule(ORDERS) });
  const db = await connect([0, 1, 2].map((seat) => cluster.endpoint(seat)));
  onTestFinished(() => db.close());
  const file = join(temporaryDirectory(), 'charges');
  const [paying, idle] = ['paying', 'idle'].map((key) => db.actor('order', key));
  const seen = (async () => {
    const values = [];
    for await (const { value } of paying) values.push(value);
    return values;
  })();
  await expect(idle.send({ type: 'pay' })).rejects.toMatchObject({ code: 'actor-not-found' });
  const startedMs = performance.now();
  await Promise.all([idle.start(file), paying.start(file), paying.send({ type: 'pay' })]);
  const charges = () =>
    readFileSync(file, { encoding: 'utf8', flag: 'a+' }).split('\n').slice(0, -1);
  await until(() => charges().length > 0);
  await cluster.kill((await db.status()).leader);

  await idle.waitFor((snapshot) => snapshot.matches('expired'));
  expect(performance.now() - startedMs).toBeGreaterThanOrEqual(2500);
  expect(await seen).toEqual(['open', 'charging', 'paid']);
  expect((await paying.getSnapshot()).context.results).toEqual([new Date(5)]);
  expect(new Set(charges()).size).toBe(1);
  await expect(paying.waitFor(() => false)).rejects.toMatchObject({ code: 'actor-ended' });
  expect((await db.actors('order').counts()).statuses.done).toBe(2);
});

const UNRULY = `
export function apply(command, store) {
  if (command === 'throw') throw Object.assign(new Error('no'), { code: 'E_NO', balance: 3, socket() {} });
  if (command.cancel) store.cancelEffect(command.cancel);
  else store.startEffect(command, command);
}
export const onEffect = ({ id, value, error }, store) => store.notify(id, value ?? error.message);
export const effects = {
  exit: () => process.exit(3),
  stray: () => new Promise(() => setTimeout(() => { throw new Error('stray'); })),
  block() { for (;;); },
  fine: () => 'fine',
};
`;

test('effects that exit, throw astray or block harm no other, and a lock fences a submit', async () => {
  const node = await embed({ machine: writeModule(UNRULY) });
  const results = await node.notifications({ prefix: '' });
  const run = (name) => node.submit(name).then(async () => (await results.next()).value.value);
  expect(await run('exit')).toContain('process.exit(3)');
  expect(await run('stray')).toBe('stray');
  await node.submit('block');
  expect(await run('fine')).toBe('fine');
  await node.submit({ cancel: 'block' });

  const error = await node.submit('throw').catch((thrown) => thrown);
  expect(error).toMatchObject({ code: 'rejected', balance: 3, cause: { code: 'E_NO' } });
  const fence = await node.lock('l');
  await node.submit('fine', { fence });
  await fence.release();
  await expect(node.submit('fine', { fence })).rejects.toMatchObject({ code: 'fenced' });
});
