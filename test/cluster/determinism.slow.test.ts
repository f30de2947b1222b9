import { appendFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { until } from './harness.ts';
import { embed, writeModule } from './nodes.ts';

const RECURSIVE = `
export const machineId = 'recursive';
const count = (n) => (n === 0 ? 0 : 1 + count(n - 1));
const litter = (store, n) => { store.put('litter/' + n, n); litter(store, n + 1); };
export function apply({ depth, littering }, store) {
  if (littering) litter(store, 0);
  store.put('a', 1);
  store.delete('old');
  const seen = [store.has('old'), store.get('kept'), store.count(), ...store.keys()];
  store.put('depth', count(depth));
  store.put('old', 1);
  store.put('kept', 'yes');
  return seen;
}
export const query = (_, store) => [store.get('depth'), store.count()];
`;

test('deep recursion counts, and endless recursion is rejected', async () => {
  const machine = writeModule(RECURSIVE);
  const node = await embed({ machine });
  await until(async () => (await node.peerStatus()).featureLevel === 2);
  await node.submit({ depth: 1 });
  const shallow = await node.submit({ depth: 2 });
  expect(await node.submit({ depth: 200_000 })).toEqual(shallow);
  for (const command of [{ depth: -1 }, { littering: true }]) {
    await expect(node.submit(command)).rejects.toThrow('call stack');
  }
  expect(await node.read()).toEqual([200_000, 4]);

  const other = await embed({ machine });
  appendFileSync(machine, '// Deployed in place.');
  await expect(other.submit({ depth: -1 })).rejects.toThrow();
  expect((await other.closed).message).toContain('the module has changed');
});
