import { expect, test } from 'vitest';
import { userValues } from '../../../../actors/user-machine/values.ts';
import { carrying } from '../../../actors/user-machine/deploys.ts';
import { cents, euros, open, version } from './versions.ts';

const toCents = ({ value, context }) => ({
  value: value !== 'open' ? value : context.euros < 200 ? 'small' : 'large',
  context: { cents: 100 * context.euros },
});

test('instances migrate once each, a few to a slot, and nobody sees an old one meanwhile', async () => {
  const v1 = version(1, euros);
  const { cluster, modules, status, begin, send, get, ask, submit } = await open(v1);
  const keyOf = (n) => String(n).padStart(4, '0');
  for (let n = 0; n < 1500; n++) {
    const body = userValues.encode({ type: 'start', name: 'order', key: keyOf(n), input: n }, '');
    cluster.submit(0, { kind: 'command', body: { op: 'submit', body } });
  }
  await cluster.runFor(500);
  modules[0] = carrying(version(2, cents, toCents), v1);
  cluster.peer(0).crash();
  cluster.peer(0).start();
  await cluster.runUntil('it switches', () => cluster.leader && status()?.version === 2);

  expect(await get('1499')).toMatchObject({ value: 'large', context: { cents: 149_900 } });
  expect(await send('1498', 'pay')).toMatchObject({ value: 'paid', context: { cents: 149_800 } });
  await begin('9999', 7);
  await submit({ type: 'delete', name: 'order', key: '1497' });
  const page = await ask('list', { state: 'large', after: '1495' });
  expect(page.instances.map(({ key }) => key)).toEqual(['1496', '1499']);
  expect((await ask('count')).threw.fields.code).toBe('migrating');

  await cluster.runUntil('it has migrated', () => !status().isMigrating);
  expect((await ask('count')).states).toEqual({ small: 201, large: 1298, paid: 1 });
  expect([(await get('1498')).context, (await get('9999')).context]).toEqual([
    { cents: 149_800 },
    { cents: 7 },
  ]);
  expect(status().needed).toEqual([]);
});
