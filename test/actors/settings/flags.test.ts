import { expect, test } from 'vitest';
import { FlagDeclaration } from '../../../actors/settings/flags.ts';
import { openKv } from '../../machines/state/kv/harness.ts';
import { FakeService } from '../../runtime/protocols/fake-peer.ts';

async function start(flags) {
  const kv = await openKv();
  const peer = { kv, ms: 0, proposals: 0, losses: 0, warnings: [], pass, onRead() {} };
  peer.status = new FakeService().state;
  const host = {
    clock: { now: () => peer.ms },
    logger: { warn: (_, message) => peer.warnings.push(message) },
  };
  const service = {
    status: () => peer.status,
    submit({ kind, body, done }) {
      if (kind === 'query') return done({ ok: true, result: peer.onRead() });
      done(++peer.proposals <= peer.losses ? { ok: false } : { ok: true, result: kv.apply(body) });
    },
  };
  const declaration = new FlagDeclaration(host, kv.store, service, flags);
  function pass(seconds) {
    for (const end = peer.ms + seconds * 1000; peer.ms < end; peer.ms += 250) declaration.check();
  }
  return peer;
}

test('flags wait for level 2, are declared until that succeeds, and yield to a later change', async () => {
  const peer = await start({ maxTxnOps: 500 });
  peer.pass(20);
  expect([peer.proposals, peer.warnings]).toEqual([0, [expect.stringMatching(/every member/)]]);
  peer.kv.store.upgrade(2);
  peer.losses = 1;
  peer.pass(20);
  expect([peer.proposals, peer.kv.status().settings.maxTxnOps]).toEqual([2, 500]);
  peer.kv.apply({ op: 'configure', maxTxnOps: 7 });
  peer.pass(20);
  expect(peer.proposals).toBe(2);
  expect(peer.warnings.slice(1)).toEqual([expect.stringMatching(/maxTxnOps is 7, not 500/)]);
});

test('a peer with no flags proposes nothing', async () => {
  const peer = await start({});
  peer.kv.store.upgrade(2);
  peer.pass(20);
  expect([peer.proposals, peer.warnings]).toEqual([0, []]);
});

test('a peer that is behind does not count a majority among the voters that it last knew', async () => {
  const peer = await start({ maxTxnOps: 500 });
  peer.kv.store.upgrade(2);
  const among = (ids) => ({
    ...peer.status,
    id: 0,
    membership: { members: ids.map((id) => ({ id, voter: true })) },
  });
  peer.status = among([0]);
  peer.onRead = () => {
    peer.status = among([0, 1, 2]);
  };
  peer.pass(20);
  expect([peer.proposals, peer.kv.status().settings.maxTxnOps]).toEqual([1, 128]);
});
