import { expect, test } from 'vitest';
import { loadedMachine } from '../../../machines/state/user/versions.ts';
import { carrying, running } from './deploys.ts';

/** Each version adds its own amount, and its migration leaves a mark. */
const counter = (machineVersion, more = {}) => ({
  machineVersion,
  apply(_, store) {
    store.put('total', (store.get('total') ?? 0) + 10 ** (machineVersion ?? 0));
    return store.get('total');
  },
  query: (_, store) => [machineVersion, ...store.keys({ prefix: 'from' })],
  migrate: ({ from }, store) => store.put(`from ${from} to ${machineVersion}`, true),
  ...more,
});
const [v0, v1, v2, v3] = [undefined, 1, 2, 3].map((version) => counter(version));

test('the cluster switches once every member has the version, and never back', async () => {
  const { deploy, start, status, submit, read, refusals } = await running(carrying(v0));
  await deploy(carrying(v1, v0), [0, 1]);
  expect([await submit(), await read()]).toEqual([1, [undefined]]);
  expect(status()).toMatchObject({ version: 0, waitingFor: [2] });
  await deploy(carrying(v0), [0]);
  await deploy(carrying(v1, v0), [2]);
  expect(status()).toMatchObject({ version: 0, waitingFor: [0] });
  await deploy(carrying(v1, v0), [0]);
  expect([await submit(), await read()]).toEqual([11, [1, 'from 0 to 1']]);
  expect(status()).toMatchObject({ version: 1, code: 'c1', waitingFor: [], needed: [] });

  await start(0, carrying(v0));
  expect(refusals[0]).toContain('has gone on to version 1');
  await start(0, carrying({ ...v1, code: 'edited' }, v0));
  expect(refusals[0]).toContain('other code than the cluster for version 1');
  await start(0, carrying({ ...v1, code: 'edited', sameCodeAs: 'c1' }, v0));
  expect([refusals[0], status().problem]).toEqual([undefined, expect.stringMatching(/c1, edited/)]);
});

test('the offer of a member that has since gone down does not count', async () => {
  const { cluster, deploy, start, status, refusals } = await running(carrying(v1), 5);
  await deploy(carrying(v2, v1), [0]);
  cluster.peer(0).crash();
  await deploy(carrying(v2, v1), [1, 2, 3, 4]);
  expect(status()).toMatchObject({ version: 1, waitingFor: [0] });
  await start(0, carrying(v1));
  expect([status().version, refusals]).toEqual([1, {}]);
});

test('a module that is two ahead goes through each version, and must carry the one in force', async () => {
  const { deploy, start, read, refusals } = await running(carrying(v1), 1);
  await start(0, carrying(v3, v2));
  expect(refusals[0]).toContain('at version 1 of the machine, which its module, version 3, does');
  await deploy(carrying(v3, v2, v1));
  expect(await read()).toEqual([3, 'from 1 to 2', 'from 2 to 3']);
});

test('different code for the next version holds the switch, and says so', async () => {
  const { deploy, status } = await running(carrying(v1));
  await deploy(carrying(v2, v1), [0, 1]);
  await deploy(carrying({ ...v2, code: 'other' }, v1), [2]);
  expect(status()).toMatchObject({
    version: 1,
    problem: expect.stringMatching(/2 with code other/),
  });
  await deploy(carrying(v2, v1), [2]);
  expect([status().version, status().problem]).toEqual([2, undefined]);
});

test.each([
  ['a late step of its trial', ({ cursor }) => cursor === 2],
  ['the switch itself', ({ isTrial }) => !isTrial],
])('a migration that throws at %s leaves the old version whole, and rests', async (_, isFatal) => {
  const { cluster, deploy, status, read } = await running(carrying(v1));
  function migrate(migration, store) {
    store.put(`from step ${migration.cursor}`, true);
    if (isFatal(migration)) throw new Error('no such account');
    return migration.cursor === 2 ? undefined : (migration.cursor ?? 0) + 1;
  }
  await deploy(carrying(counter(2, { migrate, code: 'broken' }), v1));
  expect(status()).toMatchObject({ version: 1, hasFailed: true });
  expect(status().problem).toContain('to version 2 fails (Error: no such account)');
  const { lastDecided } = cluster;
  await cluster.runFor(3000);
  expect([cluster.lastDecided, await read()]).toEqual([lastDecided, [1]]);
  await deploy(carrying(v2, v1));
  expect(await read()).toEqual([2, 'from 1 to 2']);
});

test('a step that throws after the switch waits until every peer has the mended code', async () => {
  const { deploy, status, read } = await running(carrying(v1));
  const stepping = (isMended) => (migration, store) => {
    if (!migration.cursor) return 'second';
    if (!isMended && !migration.isTrial) throw new Error('late');
    store.put('from the second step', true);
  };
  await deploy(carrying(counter(2, { migrate: stepping(false) }), v1));
  const mended = counter(2, { migrate: stepping(true), code: 'mended', sameCodeAs: 'c2' });
  await deploy(carrying(mended, v1), [0, 1]);
  expect(status()).toMatchObject({ version: 2, isMigrating: true, hasFailed: true, needed: [1] });
  await deploy(carrying(mended, v1), [2]);
  expect([await read(), status().problem]).toEqual([[2, 'from the second step'], undefined]);
});

test('a pending effect runs as the version that started it, which must be carried until it ends', async () => {
  let isReleased = false;
  const worker = (machineVersion) => ({
    machineVersion,
    apply(id, store) {
      store.startEffect(id, 'work');
      store.setTimer(id, 15_000);
    },
    effects: { work: () => (isReleased ? machineVersion : new Promise(() => {})) },
    onEffect: ({ id, value }, store) => store.put(id, [value, machineVersion]),
    onTimer: ({ id }, store) => store.put(`${id} timer`, machineVersion),
    query: (_, store) => Object.fromEntries(store.entries()),
  });
  const [w1, w2, w3] = [1, 2, 3].map(worker);
  const { cluster, deploy, start, status, submit, read, refusals } = await running(carrying(w1), 1);
  await submit('a');
  await deploy(carrying(w2, w1));
  await submit('b');
  await deploy(carrying(w3, w2, w1));
  expect(status()).toMatchObject({ version: 3, needed: [1, 2] });
  await cluster.runFor(6000);
  await start(0, carrying(w3, w2));
  expect(refusals[0]).toContain('still needs version 1');
  isReleased = true;
  await deploy(carrying(w3, w2, w1));
  await cluster.runFor(15_000);
  expect(await read()).toEqual({ a: [1, 3], b: [2, 3], 'a timer': 3, 'b timer': 3 });
  await deploy(carrying(w3));
  expect([status().needed, refusals]).toEqual([[], {}]);
});

test('with no version, a new comment is no change, and new code under a machineId only warns', async () => {
  const hashed = await running(loadedMachine(v0, 'code', undefined, 'text'), 1);
  await hashed.deploy(loadedMachine(v0, 'code', undefined, 'text with a comment'));
  expect([await hashed.submit(), hashed.status().problem]).toEqual([1, undefined]);
  await hashed.cluster.runFor(6000);
  await hashed.start(0, loadedMachine(v0, 'other code', undefined, 'other text'));
  expect(hashed.refusals[0]).toContain('declare a machineVersion');

  const named = (code) => carrying({ ...v0, machineId: 'counter', code });
  const { deploy, status, submit } = await running(named('old'));
  await deploy(named('new'), [0]);
  expect([await submit(), status().problem]).toEqual([1, expect.stringMatching(/\(new, old\)/)]);
  await deploy(named('new'), [1, 2]);
  expect([status().code, status().problem]).toEqual(['new', undefined]);
});

test('a carried module with no version must be the code that ran', async () => {
  const named = { ...v0, machineId: 'counter' };
  const { cluster, start, status, refusals } = await running(carrying(named), 1);
  await cluster.runFor(6000);
  await start(0, carrying(v1, { ...named, code: 'edited' }));
  expect(refusals[0]).toMatch(/edited, not c0.*must stay as they ran.*sameCodeAs = "c0"/);
  await start(0, carrying(v1, { ...named, code: 'edited', sameCodeAs: 'c0' }));
  expect(status().version).toBe(1);
});

test('a peer that loses power at the switch replays it', async () => {
  const { cluster, modules, deploy, status, submit, read } = await running(carrying(v1));
  await deploy(carrying(v2, v1), [0, 1]);
  const peer = cluster.peer(2);
  modules[2] = carrying(v2, v1);
  peer.crash();
  peer.start();
  peer.hangSaves();
  await submit(undefined, cluster.peer(0));
  await cluster.runUntil('it switches', () => cluster.leader && status().version === 2);
  peer.cutPower();
  peer.releaseDisk();
  await cluster.elect();
  await submit();
  await deploy(modules[2], [2]);
  expect(await read(undefined, peer)).toEqual([2, 'from 1 to 2']);
  const digests = cluster.peers.map(({ running }) => running.store.digest);
  expect(new Set(digests).size).toBe(1);
});

test('a step that throws after the switch goes on once the data is mended and a peer restarts', async () => {
  function migrate({ cursor, isTrial }, store) {
    if (!cursor) return 'second';
    if (!isTrial && !store.has('total')) throw new Error('no total');
    store.put('from the second step', true);
  }
  const module = carrying(counter(2, { migrate }), v1);
  const { cluster, deploy, status, submit, read } = await running(carrying(v1));
  await deploy(module);
  expect(status().problem).toMatch(/no total.*restart a peer.*sameCodeAs = "c2"/);
  await submit();
  await deploy(module, [1]);
  expect([await read(), status().problem]).toEqual([[2, 'from the second step'], undefined]);
  expect(new Set(cluster.peers.map(({ running }) => running.store.digest)).size).toBe(1);
});
