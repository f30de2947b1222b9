import { mkdirSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../dist/runtime/index.js';
import { quorate, startCluster, temporaryDirectory, until } from './harness.ts';
import { addresses, embed } from './nodes.ts';

/** Gives the path of the first. */
function write(files, folder = temporaryDirectory()) {
  for (const [name, text] of Object.entries<string>(files)) {
    mkdirSync(dirname(join(folder, name)), { recursive: true });
    writeFileSync(join(folder, name), text);
  }
  return join(folder, Object.keys(files)[0]);
}

const COUNTER = `
import { STEP } from './step.mjs';
const depthOf = (n) => (n === 0 ? STEP : depthOf(n - 1) + 0);
export function apply({ depth = 0, effect }, store) {
  if (effect) store.startEffect(effect, 'step');
  store.put('total', (store.get('total') ?? 0) + depthOf(depth));
  return [STEP, store.get('total')];
}
export const effects = { step: () => STEP };
export const onEffect = ({ id, value }, store) => store.put(id, value);
export const query = (key, store) => store.get(key);
`;
const FIRST = { 'counter.mjs': COUNTER, 'step.mjs': 'export const STEP = 1;' };
const second = (migration = "store.put('total', 1000 * store.get('total'))") => ({
  'counter.mjs': `${COUNTER}
export const machineVersion = 1;
export const previous = './v0/counter.mjs';
export function migrate(_, store) { ${migration}; }`,
  'step.mjs': 'export const STEP = 1000;',
  'v0/counter.mjs': `// Moved.\r\n${COUNTER.replace('./step', './old-step')}`,
  'v0/old-step.mjs': FIRST['step.mjs'],
});

test('a rolling deploy under load changes a constant at one slot, and fails no call', async () => {
  const [old, machine] = [write(FIRST), write(second())];
  const cluster = await startCluster(3, { machine: old });
  const endpoints = cluster.seats.map((seat) => cluster.endpoint(seat));
  const db = await connect(endpoints, { timeoutMs: 60_000 });
  onTestFinished(() => db.close());
  await until(
    async () => (await db.status()).machine.members.filter(({ code }) => code).length === 3,
  );
  const results = [];
  let isOver = false;
  const load = Promise.all(
    Array.from({ length: 8 }, async () => {
      while (!isOver) results.push(await db.submit({}));
    }),
  );
  for (const seat of [0, 1]) await cluster.restart(seat, { machine });
  await until(async () => String((await db.status()).machine.waitingFor) === '2');
  const { stdout } = await quorate(['status', '--endpoints', endpoints.join()]);
  expect(stdout).toMatch(/MACHINE\n.*0 of 1\n.*0 of 1\n.*0 of 0\n[\s\S]*waits for peer 2/);
  await cluster.restart(2, { machine });
  await until(() => results.at(-1)[0] === 1000);
  isOver = true;
  await load;

  results.sort(([, a], [, b]) => a - b);
  const switched = results.findIndex(([step]) => step === 1000);
  expect(switched).toBeGreaterThan(0);
  expect(results).toEqual(
    results.map((_, at) => (at < switched ? [1, at + 1] : [1000, 1000 * (at + 1)])),
  );
  for (const seat of cluster.seats) {
    await cluster.caughtUp(seat);
    expect(await cluster.status(seat)).toMatchObject({ alarms: [], machine: { version: 1 } });
  }
  // If it was killed before it had saved the switch, it starts, and stops on replaying that slot.
  await cluster.restart(0, { machine: old }).catch(() => {});
  expect(await cluster.process(0).exited).toEqual({ code: 1, signal: null });
  expect(cluster.logs.findLast(({ seat }) => seat === 0).msg).toContain('gone on to version 1');
});

test('a lone node starts on the new version, or on the old if the migration throws', async () => {
  const [dataDir, folder] = [temporaryDirectory(), temporaryDirectory()];
  const machine = write(FIRST, folder);
  const first = await embed({ dataDir, machine });
  await until(async () => (await first.status()).machine?.code);
  // The threads for effects and for deep recursion start only after the files are replaced.
  write(second("throw new Error('not yet')"), folder);
  expect(await first.submit({ depth: 200_000, effect: 'a' })).toEqual([1, 1]);
  expect(await until(() => first.read('a'))).toBe(1);
  await first.close();

  const stuck = await embed({ dataDir, machine });
  expect(await stuck.submit({})).toEqual([1, 2]);
  expect((await stuck.status()).machine.problem).toContain('not yet');
  await stuck.close();

  write(second(), folder);
  const mended = await embed({ dataDir, machine });
  expect(await mended.submit({ effect: 'b' })).toEqual([1000, 3000]);
  expect(await until(() => mended.read('b'))).toBe(1000);
});

test('a peer joins after the switch, and a backup from before it is migrated', async () => {
  const [address, other, restored] = await addresses(3);
  const [dataDir, folder] = [temporaryDirectory(), temporaryDirectory()];
  const [backup, copy] = [join(folder, 'backup'), join(folder, 'data')];
  const machine = write(second());
  const first = await embed({ address, dataDir, machine: write(FIRST) });
  await until(async () => (await first.status()).machine?.code);
  await first.submit({});
  await first.close();
  await quorate(['snapshot', 'save', backup, '--data-dir', dataDir]);

  const founder = await embed({ address, dataDir, machine });
  const joiner = await embed({ address: other, join: [founder.endpoint], machine });
  expect(await joiner.submit({})).toEqual([1000, 2000]);

  const restore = [
    'snapshot',
    'restore',
    backup,
    '--data-dir',
    copy,
    '--peers',
    restored,
    '--id',
    '0',
  ];
  expect(await quorate(restore)).toMatchObject({ code: 0 });
  const heir = await embed({ address: restored, dataDir: copy, machine });
  expect(await heir.submit({})).toEqual([1000, 2000]);
});
