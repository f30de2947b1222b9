import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { connect } from '../../dist/runtime/index.js';
import * as bank from '../../docs/examples/bank.js';
import { simulateMachine } from '../../runtime/testing/index.ts';
import { quorate, startCluster, temporaryDirectory, until } from './harness.ts';
import { addresses, COUNTER, embed, example, runProgram, stopped, writeModule } from './nodes.ts';

const USE = `const node = await startNode({ durability: 'memory' });
await node.put('k', 'v');
console.log(String((await node.get('k')).value));
await node[Symbol.asyncDispose]();`;

test.each([
  ['--input-type=module', '-e', `import { startNode } from 'quorate'; ${USE}`],
  [
    '--max-old-space-size=500',
    '--expose-gc',
    '-e',
    `import('quorate').then(async ({ startNode }) => { ${USE} })`,
  ],
])('runs under %s, and exits by itself', async (...args) => {
  const env = { NODE_OPTIONS: '--max-semi-space-size=16 --title=app' };
  expect(await runProgram(args, { env }).exited).toEqual({ code: 0, stdout: 'v\n', stderr: '' });
});

test('a peer grows into a cluster, where a newcomer with another machine stops', async () => {
  const [first, second, third] = await addresses(3);
  const machine = writeModule(COUNTER);
  const founder = await embed({ address: first, machine });
  await founder.submit('count');
  await until(async () => (await founder.peerStatus()).trimmed > 0);
  const join = [founder.endpoint];
  const joiner = await embed({ address: second, join, machine });
  expect([joiner.id, await joiner.submit('count')]).toEqual([1, 2]);
  await until(async () => (await founder.status()).members.every(({ voter }) => voter));

  const failure = await stopped(embed({ address: third, join, machine: example('bank.js') }));
  expect(failure.message).toMatch(/runs the machine "sha256:\w+".* has "bank"/);
  expect(await founder.submit('count')).toBe(3);
  expect([...founder.alarms, ...joiner.alarms]).toEqual([]);
});

test('a founder with another machine cannot impose it, and is replaced with the right one', async () => {
  const peers = await addresses(3);
  const machine = writeModule(COUNTER);
  const dataDir = temporaryDirectory();
  const odd = await embed({ id: 0, peers, dataDir, machine: example('bank.js') });
  const node = await embed({ id: 1, peers, machine });
  await odd.put('k', 'v');
  await expect(odd.submit({}, { timeoutMs: 3000 })).rejects.toThrow(
    'no state machine has a majority',
  );
  await embed({ id: 2, peers, machine });
  expect(await node.submit('count')).toBe(1);
  expect((await odd.closed).code).toBe('peer-failed');

  rmSync(dataDir, { recursive: true });
  const again = await embed({ id: 0, peers, dataDir, machine, replace: true });
  expect(await again.submit('count')).toBe(2);
});

test('a running peer with replace comes back under a new id, and its node carries on', async () => {
  const peers = await addresses(3);
  const first = await embed({ id: 0, peers });
  await embed({ id: 1, peers });
  const last = await embed({ id: 2, peers, replace: true });
  await last.put('k', 'old');
  // It starts with a read, after which this peer knows how it came in: as a founder or a learner.
  const watch = await last.watch('k');
  await until(async () => (await last.peerStatus()).members.every(({ voter }) => voter));
  const { membershipVersion } = await last.peerStatus();
  const replacing = quorate(['member', 'replace', '2', '--endpoints', first.endpoint]);
  // The seat is offered, claimed, and given a vote. Questions meanwhile neither fail nor get lost.
  while ((await last.peerStatus()).membershipVersion < membershipVersion + 3) await sleep(5);
  expect(await replacing).toMatchObject({ code: 0 });
  await last.put('k', 'new');
  expect(String((await watch.next()).value.value)).toBe('new');
  await until(() => last.leaderId !== undefined);
  await last.close();
  expect(await last.closed).toBeUndefined();
});

test('a peer that waits for a seat can be given up', async () => {
  const [address, absent] = await addresses(2);
  const starting = embed({ address, join: [absent], signal: AbortSignal.timeout(500) });
  await expect(starting).rejects.toMatchObject({ code: 'aborted' });
});

test('a peer with no address keeps its data, its directory and its solitude', async () => {
  const dataDir = temporaryDirectory();
  const node = await embed({ dataDir });
  await node.put('k', 'v');
  await expect(node.submit(1)).rejects.toMatchObject({ code: 'no-machine' });
  await expect(embed({ dataDir })).rejects.toThrow('name another dataDir');
  await node.close();
  expect([node.endpoint, await node.closed]).toEqual([undefined, undefined]);
  await expect(node.get('k')).rejects.toMatchObject({ code: 'closed' });

  const [address] = await addresses(1);
  await expect(embed({ dataDir, address })).rejects.toThrow('give address and forceNewCluster');
  await expect(embed({ dataDir, machine: writeModule('{') })).rejects.toThrow('SyntaxError');
  await expect(embed({ dataDir, signal: AbortSignal.abort() })).rejects.toThrow('aborted');
  const again = await embed({ dataDir, placement: 'per-role' });
  const large = Buffer.alloc(2 ** 20, 1);
  await Promise.all(Array.from({ length: 40 }, (_, key) => again.put(`large/${key}`, large)));
  expect(String((await again.get('k')).value)).toBe('v');
});

test('a peer with no address can found a cluster on its data', async () => {
  const [dataDir, [address]] = [temporaryDirectory(), await addresses(1)];
  const lone = await embed({ dataDir });
  await lone.put('k', 'v');
  await lone.close();
  const founder = await embed({ dataDir, address, forceNewCluster: true, logLevel: 'error' });
  expect(String((await founder.get('k')).value)).toBe('v');
  expect(await quorate(['submit', '1', '--endpoints', founder.endpoint])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('the same --machine'),
  });
});

test('serve --machine applies each command once when its leader is killed', async () => {
  const cluster = await startCluster(3, { machine: writeModule(COUNTER) });
  const client = await connect(
    cluster.seats.map((seat) => cluster.endpoint(seat)),
    { timeoutMs: 30_000 },
  );
  const counts = [];
  const count = async () => {
    for (let call = 0; call < 300; call++) counts.push(await client.submit('count'));
  };
  const counting = Promise.all(Array.from({ length: 8 }, count));
  await until(() => counts.length > 50);
  await cluster.kill(await cluster.leader());
  await counting;
  expect(counts.sort((a, b) => a - b)).toEqual(counts.map((_, index) => index + 1));
  expect(await client.read()).toBe(2400);
  await client.close();
});

test('the bank survives many seeds', async () => {
  const account = (random) => random.pick(['a', 'b', 'c']);
  const summary = await simulateMachine(bank, {
    runs: 40,
    command: (random) => ({
      type: random.pick(['deposit', 'transfer']),
      from: account(random),
      to: account(random),
      amount: random.integer(1, 50),
    }),
    query: (random) => ({ prefix: account(random) }),
  });
  expect(summary.commands).toBe(40 * 50);
});
