import { appendFileSync, cpSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../dist/runtime/index.js';
import { createCluster, temporaryDirectory, until } from './harness.ts';
import { embed, stopped, writeModule } from './nodes.ts';

const RECURSIVE = `
export const machineId = 'recursive';
const count = (n) => (n === 0 ? 0 : 1 + count(n - 1));
const litter = (store, n) => { store.put('litter/' + n, n); litter(store, n + 1); };
export function apply({ depth, littering }, store) {
  if (littering) litter(store, 0);
  store.put('a', 1);
  const before = store.count();
  store.delete('old');
  const seen = [before, store.has('old'), store.get('kept'), store.count(), ...store.keys()];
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
  appendFileSync(machine, 'export const deployedInPlace = true;');
  await expect(other.submit({ depth: -1 })).rejects.toThrow();
  expect((await other.closed).message).toContain('the module has changed');
});

const storing = (value) =>
  writeModule(`
export const machineId = 'storing';
export const apply = (_, store) => store.put('k', ${value});
export const query = (_, store) => store.get('k');`);

test('a leader with a changed module stops, stays stopped, and is mended by --replace', async () => {
  const cluster = await createCluster(3, { machine: storing(1) });
  await cluster.start();
  await cluster.restart(0, { machine: storing(2) });
  const body = JSON.stringify({ targetID: String(2 ** 20) });
  // A handover is refused while its target is still catching up.
  await until(async () => {
    const leader = await cluster.leader();
    if (leader === 0) return true;
    const move = `http://${cluster.endpoint(leader)}/v3/maintenance/transfer-leadership`;
    await fetch(move, { method: 'POST', body });
  });
  const client = await connect(cluster.endpoint(1));
  onTestFinished(() => client.close());
  await client.submit(0);
  await until(() => !cluster.running.includes(0));
  for (const seat of [1, 2]) {
    await until(async () => (await fetch(`http://${cluster.endpoint(seat)}/health`)).ok);
    await expect.poll(async () => (await cluster.status(seat)).alarms).toMatchObject([{ peer: 0 }]);
  }
  await expect(cluster.startPeer(0)).rejects.toThrow('has diverged');

  await cluster.startPeer(0, { replace: true });
  await until(async () => (await cluster.status(1)).alarms.length === 0);
  await cluster.caughtUp(0);
  expect(await client.read()).toBe(1);
  expect(readdirSync(cluster.dataDir(0)).join()).toContain('replaced-');
});

test('a lone peer that replays a command to another result stops', async () => {
  const dataDir = temporaryDirectory();
  const [state, unsaved] = [join(dataDir, 'state'), temporaryDirectory()];
  await (await embed({ dataDir, machine: storing(1) })).close();
  cpSync(state, unsaved, { recursive: true });
  const node = await embed({ dataDir, machine: storing(1) });
  await node.submit(0);
  await node.close();
  rmSync(state, { recursive: true });
  cpSync(unsaved, state, { recursive: true });

  const failure = await stopped(embed({ dataDir, machine: storing(2) }));
  expect(failure.message).toContain('gave another state than before the restart');
  expect(await (await embed({ dataDir, machine: storing(1) })).read()).toBe(1);
});
