import { expect, test } from 'vitest';
import { simulated } from './cluster.ts';

async function start(settings = {}) {
  const runs = [];
  const run = (input, context) =>
    new Promise((resolve, reject) => runs.push({ input, ...context, resolve, reject }));
  const it = await simulated({
    apply: ([method, ...args], store) => store[method](...args),
    onEffect({ id, status, value, error }, store) {
      store.put('heard', [...(store.get('heard') ?? []), [id, status, value ?? error.message]]);
    },
    query: (_, store) => store.get('heard') ?? [],
    effects: { work: { run, ...settings } },
  });
  const settle = () => it.cluster.runFor(100);
  const submit = (...command) => it.submit(command).then(settle);
  const begin = (id, options?) => submit('startEffect', id, 'work', id, options);
  return { cluster: it.cluster, runs, submit, begin, heard: () => settle().then(it.read) };
}

test('a deposed leader aborts, the next repeats under the same key, and one result counts', async () => {
  const { cluster, runs, begin, heard } = await start();
  await begin('a');
  cluster.network.partition([cluster.leader.id]);
  await cluster.runUntil('it runs again', () => runs.length === 2 && runs[0].signal.aborted);
  cluster.network.healAll();
  await cluster.runFor(1000);
  runs[0].resolve('late');
  runs.at(-1).resolve('once');
  expect(await heard()).toEqual([['a', 'done', 'once']]);
  await begin('a');
  const keys = runs.map(({ idempotencyKey }) => idempotencyKey);
  expect(keys[1]).toBe(keys[0]);
  expect(keys.at(-1)).not.toBe(keys[0]);
});

test('concurrency and series hold effects back, and a cancelled one is aborted and ignored', async () => {
  const { runs, submit, begin, heard } = await start({ concurrency: 2 });
  for (const id of ['a', 'b']) await begin(id, { series: 's' });
  for (const id of ['c', 'd']) await begin(id);
  expect(runs.map(({ input }) => input)).toEqual(['a', 'c']);
  await submit('cancelEffect', 'c');
  expect(runs[1].signal.aborted).toBe(true);
  runs[1].resolve('late');
  runs[0].resolve(new Map());
  expect(await heard()).toEqual([['a', 'failed', expect.stringContaining('instance of Map')]]);
  expect(runs.map(({ input }) => input)).toEqual(['a', 'c', 'd', 'b']);
});

test('errors and timeouts are retried up to the limit', async () => {
  const { cluster, runs, begin, heard } = await start({ attempts: 3, timeoutMs: 500 });
  await begin('a');
  runs[0].reject(new Error('first'));
  await cluster.runFor(4000);
  expect(runs.map(({ attempt }) => attempt)).toEqual([1, 2, 3]);
  expect(runs[1].lastError.message).toBe('first');
  expect(await heard()).toEqual([['a', 'failed', 'the effect took over 500 ms']]);
});

test('messages go each way in order', async () => {
  const { runs, submit, begin, heard } = await start();
  await begin('a');
  await submit('tellEffect', 'a', 1);
  runs[0].receive((message) => runs[0].send(10 * message));
  await submit('tellEffect', 'a', 2);
  runs[0].resolve('end');
  expect((await heard()).map(([, , value]) => value)).toEqual([10, 20, 'end']);
});
