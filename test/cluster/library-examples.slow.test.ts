import { once } from 'node:events';
import { expect, test } from 'vitest';
import { connect, RefusedError } from '../../dist/runtime/index.js';
import { temporaryDirectory, until } from './harness.ts';
import { addresses, COUNTER, embed, example, runProgram, writeModule } from './nodes.ts';

test('embedded peers apply each command once across a failover, and notice when they part', async () => {
  const peers = await addresses(3);
  const machine = writeModule(COUNTER);
  const nodes = await Promise.all(peers.map((address) => embed({ address, peers, machine })));
  expect(await nodes[0].submit('keep')).toBe(1);
  const isFollowed = ({ id }) => nodes.every(({ leaderId }) => leaderId === id);
  const leader = await until(() => nodes.find(isFollowed));
  const [a, b] = nodes.filter((node) => node !== leader);
  const changes = [];
  for (const node of [a, b]) node.on('leadership', (change) => changes.push(change));

  const counts = [];
  let isClosed = false;
  const count = async (node) => {
    while (!isClosed) counts.push(await node.submit('count'));
  };
  const counting = Promise.all([a, a, b, b].map(count));
  await leader.close();
  await until(() => changes.some(({ isLeader }) => isLeader));
  isClosed = true;
  await counting;
  expect(counts.sort((x, y) => x - y)).toEqual(counts.map((_, index) => index + 2));
  const client = await connect(b.endpoint);
  expect(await client.read()).toBe(counts.length + 1);
  await client.close();
  await a.put('k', 'v');
  expect(String((await b.get('k')).value)).toBe('v');
  expect([...a.alarms, ...b.alarms]).toEqual([]);

  const alarms = Promise.all([a, b].map((node) => once(node, 'alarm')));
  await a.submit('diverge');
  expect((await alarms).flat()).toMatchObject([{ peer: b.id }, { peer: a.id }]);
  expect((await a.peerStatus()).alarms).toEqual(a.alarms);
  const page = async (path) => (await fetch(`http://${a.endpoint}/${path}`)).text();
  expect(await page('health')).toContain(`the state of peer ${b.id} differs`);
  expect(await page('metrics')).toContain('\nquorate_diverged_peers 1\n');
});

test('a peer that fails says so through every call, watch and event', async () => {
  const node = await embed({ machine: writeModule(COUNTER) });
  await expect(node.submit(new Map())).rejects.toThrow(RefusedError);
  const watching = (await node.watch('k')).next().catch((error) => error);
  const event = once(node, 'failure');
  const call = await node.submit('exit').catch((error) => error);
  expect(call).toMatchObject({ name: 'UnknownOutcomeError', code: 'peer-failed' });
  const failure = await node.closed;
  expect(failure.message).toContain('the executor thread has died');
  expect([await watching, ...(await event)]).toEqual([failure, failure]);
  await expect(node.get('k')).rejects.toBe(failure);
  await expect(node.peerStatus()).rejects.toBe(failure);
  expect(node.isLeader).toBe(false);
});

test('the bank example runs quietly, exits by itself, and leaves data that needs its machine', async () => {
  const dataDir = temporaryDirectory();
  expect(await runProgram([example('use-bank.js'), dataDir]).exited).toEqual({
    code: 0,
    stdout: 'RangeError: alice is 930 short\n{ alice: 70, bob: 30 }\n',
    stderr: '',
  });
  await expect(embed({ dataDir })).rejects.toThrow(
    'runs the machine "bank", and this peer has none',
  );
});

test('the job example runs in one process at a time, and the lock example counts', async () => {
  const peers = await addresses(3);
  const workers = peers.map((address) =>
    runProgram([example('job.js'), temporaryDirectory(), address, peers.join()]),
  );
  const working = () => workers.filter(({ output }) => output.stdout !== '');
  const tokenOf = ({ output }) => Number(/token (\d+)/.exec(output.stdout)[1]);
  const first = await until(() => working()[0]);
  expect(working()).toHaveLength(1);
  first.child.kill('SIGKILL');

  const endpoints = peers.map((peer) => peer.replace(/\d+$/, (port) => Number(port) + 1)).join();
  const runs = await Promise.all(
    [1, 2].map(() => runProgram([example('lock.js'), endpoints]).exited),
  );
  expect(runs.map(({ stdout }) => stdout).sort()).toEqual(['1\n', '2\n']);
  const second = await until(() => working().find((worker) => worker !== first));
  expect(tokenOf(second)).toBeGreaterThan(tokenOf(first));
});
