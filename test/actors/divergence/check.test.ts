import { expect, test } from 'vitest';
import { DivergenceCheck } from '../../../actors/divergence/check.ts';
import { foundingMembership } from '../../../machines/paxos/membership.ts';

function createChecks() {
  const founders = foundingMembership(['a:1', 'b:1', 'c:1']);
  const world = { nowMs: 0, sent: 0, isCut: false };
  const peers = founders.members.map(({ id }) => {
    const send = (to, _, message) => {
      world.sent++;
      if (!world.isCut) peers[to].divergence.receive(message);
    };
    const logger = { error() {}, info() {} };
    const clock = { now: () => world.nowMs };
    const store = { digest: 0 };
    const divergence = new DivergenceCheck(
      { identity: { id, founders }, router: { send }, clock, logger, fail() {} },
      store,
    );
    divergence.begin({ alarmsChanged() {}, compared() {}, contradicted() {} });
    let index = 0;
    const execute = (...digests) => {
      for (store.digest of digests) divergence.receive({ type: 'apply', index: ++index });
    };
    return { divergence, execute };
  });
  const audit = () => {
    world.nowMs += 1000;
    for (const { divergence } of peers) divergence.receive({ type: 'position' });
    return peers.map(({ divergence }) => divergence.alarms.map(({ peer }) => peer));
  };
  return { world, peers, audit, founders };
}

test('peers at different slots raise no alarm, and fall silent once they are level', () => {
  const { world, peers, audit } = createChecks();
  peers[0].execute(...Array.from({ length: 20_000 }, (_, index) => index));
  peers[1].execute(0, 1);
  expect(audit()).toEqual([[], [], []]);
  peers[1].execute(...Array.from({ length: 19_998 }, (_, index) => index + 2));
  peers[2].execute(...Array.from({ length: 20_000 }, (_, index) => index));
  expect(audit()).toEqual([[], [], []]);
  world.sent = 0;
  audit();
  expect(world.sent).toBe(0);
});

test('both sides learn of a difference despite lag and loss, until one is removed', () => {
  const { world, peers, audit, founders } = createChecks();
  peers[0].execute(1, 2, 3);
  peers[1].execute(1, 2, 3, 4);
  peers[2].execute(1, 7);
  world.isCut = true;
  expect(audit()).toEqual([[], [], []]);
  world.isCut = false;
  expect(audit()).toEqual([[2], [2], [0, 1]]);
  peers[0].divergence.receive({ type: 'digest', from: 2, index: 1, digest: 1, isAnswer: true });
  expect(peers[0].divergence.alarms).toMatchObject([{ peer: 2, slot: 2 }]);
  const membership = { version: 1, members: founders.members.slice(0, 2) };
  for (const { divergence } of peers) divergence.receive({ type: 'reconfigured', membership });
  expect(audit().slice(0, 2)).toEqual([[], []]);
});
