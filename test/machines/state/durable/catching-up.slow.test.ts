/** A peer that meets a switch in its log, or skips it by a snapshot, ends as the others do. */
import { expect, test } from 'vitest';
import { assign, createMachine, fromPromise } from 'xstate';
import { userValues } from '../../../../actors/user-machine/values.ts';
import { carrying, running } from '../../../actors/user-machine/deploys.ts';
import { version } from './versions.ts';

const COUNT = 400;
const note = (of) => assign({ seen: ({ context, event }) => [...context.seen, of(event)] });

async function atTheSwitch(options) {
  const gate = { isOpen: false };
  const chartOf = (state, n) =>
    createMachine({
      context: { seen: [] },
      initial: state,
      states: {
        [state]: {
          after: { 20000: { actions: note(() => `timer ${n}`) } },
          invoke: {
            src: fromPromise(() => (gate.isOpen ? Promise.resolve(n) : new Promise(() => {}))),
            onDone: { actions: note(({ output }) => `promise ${output}`) },
          },
        },
      },
    });
  const v1 = version(1, chartOf('open', 1));
  const v2 = version(2, chartOf('waiting', 2), ({ context }) => ({
    value: 'waiting',
    context: { seen: [...context.seen, 'migrated'] },
  }));
  const peers = await running(carrying(v1), 3, options);
  const { cluster, modules, deploy } = peers;
  for (let n = 0; n < COUNT; n++) {
    const body = userValues.encode({ type: 'start', name: 'order', key: `k${n}` }, 'it');
    cluster.submit(0, { kind: 'command', body: { op: 'submit', body } });
  }
  await cluster.runFor(6000);
  await deploy(carrying(v2, v1), [0, 1]);
  const peer = cluster.peer(2);
  modules[2] = carrying(v2, v1);
  peer.crash();
  peer.start();
  peer.hangSaves();
  await cluster.runUntil('it switches', () => cluster.leader && peers.status()?.version === 2);
  expect(peers.status().isMigrating).toBe(true);
  peer.cutPower();
  peer.releaseDisk();
  await cluster.elect();
  await cluster.runUntil('it has migrated', () => !peers.status().isMigrating);

  async function finish() {
    gate.isOpen = true;
    await deploy(modules[2], [0, 1]);
    await cluster.runFor(20_000);
    const { instances } = await peers.read({ type: 'list', name: 'order' }, peer);
    expect(instances.map(({ snapshot }) => snapshot.context.seen.sort())).toEqual(
      Array(COUNT).fill(['migrated', 'promise 1', 'timer 2']),
    );
    expect(new Set(cluster.peers.map(({ running }) => running.store.digest)).size).toBe(1);
    expect([peers.refusals, peers.status().needed]).toEqual([{}, []]);
  }
  return { ...peers, peer, v2, finish };
}

test('a peer that saved nothing since before the switch replays it, and needs the old version', async () => {
  const { start, modules, refusals, peer, v2, finish } = await atTheSwitch({});
  const module = modules[2];
  await start(2, carrying(v2));
  expect(refusals[2]).toContain('is at version 1');
  await start(2, module);
  await finish();
  expect(peer.status().snapshotsInstalled).toBe(0);
});

test('a peer that is behind the trimmed log installs the state after the switch', async () => {
  const { cluster, start, modules, peer, finish } = await atTheSwitch({ maxLogBytes: 1 });
  const { lastDecided } = cluster;
  await cluster.runUntil(
    'the log is trimmed',
    () => cluster.leader.status().trimmed >= lastDecided - 1,
  );
  await start(2, modules[2]);
  await cluster.runUntil('it installs', () => peer.status().snapshotsInstalled === 1);
  await finish();
});
