import { expect, test } from 'vitest';
import { userValues } from '../../../actors/user-machine/values.ts';
import { sign, TRUSTED } from '../../../machines/state/auth/caller.ts';
import { readStampedTime } from '../../../machines/state/time/stamp.ts';
import { LEADERS_OPS, ROLLOUT_OPS } from '../../../machines/state/user/commands.ts';
import { UserLayer } from '../../../machines/state/user/layer.ts';
import { carrying } from '../../actors/user-machine/deploys.ts';
import { until } from '../../cluster/harness.ts';
import { ALICE, openReplica, ROOT } from '../../machines/state/auth/replica.ts';
import { openPeer } from '../../machines/state/user/harness.ts';
import { startPeer } from './harness.ts';

const machine = { apply() {} };
const stamp = { earliestMs: 5, latestMs: 5, dateMs: 5 };
const body = userValues.encode(1, 'it');
const PEERS_OPS = [...LEADERS_OPS, ...ROLLOUT_OPS];

test("timers, results and versions are the peers' alone, with authentication on or off", async () => {
  const guarded = await openReplica({ layers: [new UserLayer(userValues, { id: 'm', machine })] });
  const open = await openPeer(machine, 'm');
  guarded.allow('readwrite', 'quorate/machine');
  for (const { store, applier } of [guarded, open]) {
    store.upgrade(2);
    applier.apply(sign({ op: 'offerMachine', machineId: 'm', seat: 0, voters: [0] }, TRUSTED));
    const { digest } = store;
    for (const op of PEERS_OPS) {
      for (const caller of [undefined, ALICE, ROOT]) {
        for (const request of [{ op }, { ...sign({ op }, TRUSTED), stamp }]) {
          expect(applier.apply(sign(request, caller)).cause?.code, op).toMatch(
            /bad-request|permission-denied|unauthenticated/,
          );
        }
      }
    }
    expect(store.digest).toBe(digest);
  }
});

test('the client port passes none of them on, nor a signature or a stamp', async () => {
  const peer = await startPeer({ layer: new UserLayer(userValues, { id: 'm', machine }) });
  peer.kv.store.upgrade(2);
  peer.run({ body: { op: 'offerMachine', machineId: 'm', seat: 0, voters: [0] } });
  const signed = { ...sign({ op: 'submit', body }, TRUSTED), stamp };
  const commands = [...[...PEERS_OPS, 'offerMachine', 'tick'].map((op) => ({ op })), signed];
  const { send, messages } = await peer.dial();
  const answerTo = (id) => until(() => messages.find((message) => message.id === id));
  send({ type: 'open', id: 100, nonce: 1 });
  const write = { type: 'write', session: (await answerTo(100)).result, floor: 0 };
  for (const [id, command] of commands.entries()) {
    send({ ...write, id, sequence: id }, command);
    send({ type: 'read', id: 50 + id }, command);
  }
  send({ ...write, id: 99, sequence: 99, stamp }, { op: 'submit', body, stamp, caller: TRUSTED });
  expect((await answerTo(99)).type).toBe('done');
  const codes = messages
    .filter(({ type, id }) => type !== 'view' && id < 99)
    .map(({ code }) => code);
  expect(codes).toEqual(Array(2 * commands.length).fill('bad-request'));
  expect(readStampedTime(peer.kv.store)).toBeUndefined();
});

test('only those who may read the machine are told what its migration threw', async () => {
  const loaded = carrying({ ...machine, machineVersion: 2 }, { ...machine, machineVersion: 1 });
  const peer = await openReplica({ layers: [new UserLayer(userValues, loaded)] });
  const versions = [loaded, ...loaded.earlier].map(({ id }) => ({ id }));
  const from = versions[1].id;
  peer.store.upgrade(2);
  peer.manage('offerMachine', { machineId: from, seat: 0, voters: [0] });
  const trial = { from, error: 'the account of ann' };
  peer.manage('offerVersions', { peer: 0, members: [0], seats: [0], versions, trial });
  const problem = () => peer.read(ALICE, { op: 'machine' }).versions.problem;
  expect(problem()).toContain("the reason is in the peers' logs");
  peer.allow('read', 'quorate/machine');
  expect(problem()).toContain('the account of ann');
});
