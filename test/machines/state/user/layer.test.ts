import fc from 'fast-check';
import { expect, test } from 'vitest';
import { userValues } from '../../../../actors/user-machine/values.ts';
import { WrongMachineError } from '../../../../machines/state/user/layer.ts';
import { decodeSequence } from '../../../../transport/codec.ts';
import { openMachine, openPeer, openScripted } from './harness.ts';

const threw = (name, text) => ({ threw: { name, message: expect.stringContaining(text) } });
const fail = (thrown) => {
  throw thrown;
};

function recurse(store, depth) {
  store.put(`deep/${depth}`, depth);
  recurse(store, depth + 1);
}

test.each([
  [() => fail(Object.assign(new Error('no'), { name: 'Overdrawn' })), threw('Overdrawn', 'no')],
  [() => fail('text'), threw('Error', 'text')],
  [() => fail(Object.create(null)), threw('Error', 'cannot be shown')],
  [() => fail(new Error('\ud800'.repeat(1e5))), threw('Error', '\ufffd')],
  [() => () => {}, threw('TypeError', 'the result is a function')],
  [() => new Uint8Array(2 ** 21), threw('RangeError', 'the result takes over')],
  [() => Promise.reject(new Error('late')), threw('TypeError', 'must be synchronous')],
  [(store) => store.put('k', new Set()), threw('TypeError', 'the value is an instance of Set')],
  [(store) => store.put(1, 1), threw('TypeError', 'a key must be a string')],
  [(store) => [...store.keys('prefix')], threw('TypeError', 'a range is')],
  [(store) => recurse(store, 0), threw('RangeError', 'call stack')],
])('failure %# is undone, and reported to that call alone', async (misdeed, report) => {
  const peer = await openScripted();
  peer.apply((store) => store.put('kept', 1));
  const { digest, size, bytes } = peer.store;
  const outcome = peer.apply((store) => {
    store.delete('kept');
    store.put('new', 2);
    return misdeed(store);
  });
  expect(outcome).toEqual(report);
  expect([peer.store.digest, peer.store.size, peer.store.bytes]).toEqual([digest, size, bytes]);
  expect(peer.query((store) => [...store.entries()])).toEqual([['kept', 1]]);
});

test.each([
  [Error, 2],
  [TypeError, 1],
])("only the words of a machine's own errors can part two peers (%#)", async (Thrown, states) => {
  const digests = new Set();
  for (const message of ['no', 'never']) {
    const { applier, store } = await openMachine({ apply: () => fail(new Thrown(message)) });
    const session = applier.apply({ op: 'openSession', nonce: 1 }).result;
    const commands = [{ op: 'submit', body: userValues.encode(0, 'it') }];
    const envelope = { op: 'envelope', session, sequence: 0, floor: 0, commands };
    const send = () => decodeSequence(applier.apply(envelope).result)[0].result;
    expect([send(), send()]).toEqual(Array(2).fill({ name: Thrown.name, message }));
    digests.add(store.digest);
  }
  expect(digests.size).toBe(states);
});

test('a store is of no use after its call, and a query cannot change it', async () => {
  const peer = await openScripted();
  let kept;
  peer.apply((store) => {
    kept = { store, keys: store.keys() };
  });
  expect(() => kept.keys.next()).toThrow('after the call');
  expect(peer.apply(() => kept.store.put('a', 1))).toEqual(threw('StaleStoreError', 'after'));
  expect(peer.query((store) => store.put('a', 1))).toEqual(threw('TypeError', 'read-only'));
  expect(peer.query((store) => store.count())).toBe(0);
});

test('commands and stored values are copies', async () => {
  const peer = await openMachine({
    apply(command, store) {
      store.put('k', command);
      command.bytes[0] = 2;
      store.get('k').bytes[0] = 3;
      return store.get('k');
    },
  });
  const command = { bytes: new Uint8Array(100).fill(1) };
  expect(peer.submit(command)).toEqual({ bytes: new Uint8Array(100).fill(1) });
});

test('ranges agree with a sorted list, even while their keys are being deleted', async () => {
  const peer = await openScripted();
  const key = fc.string({ unit: fc.constantFrom('a', 'b', '\0', '\uffff', '😀'), maxLength: 3 });
  const range = fc.record(
    { prefix: key, from: key, to: key, descending: fc.boolean() },
    { requiredKeys: [] },
  );
  const property = fc.property(fc.uniqueArray(key, { maxLength: 30 }), range, (keys, asked) => {
    const { prefix = '', from = '', to, descending } = asked;
    const inside = keys.filter((k) => k.startsWith(prefix) && k >= from && !(k >= to)).sort();
    const found = peer.apply((store) => {
      for (const old of store.keys()) store.delete(old);
      for (const each of keys) store.put(each, undefined);
      const count = store.count(asked);
      return [count, Array.from(store.keys(asked), (each) => store.delete(each) && each)];
    });
    expect(found).toEqual([inside.length, descending ? inside.reverse() : inside]);
  });
  fc.assert(property, { seed: 1, numRuns: 200 });
});

test('a body that peers could read differently is refused', async () => {
  const peer = await openMachine({ apply: () => 1 });
  const bodies = ['text', [0xc1, 0], [0x63, 0xef, 0xbb, 0xbf], [0x61, 0xff], [0x82, 1]];
  for (const each of bodies) {
    const body = Array.isArray(each) ? Uint8Array.from(each) : each;
    expect(peer.applier.apply({ op: 'submit', body }).cause.code).toBe('bad-request');
  }
});

test('a majority decides the machine, and only then do peers with another stop', async () => {
  const machine = { apply: () => 'ran' };
  const [right, other, none] = await Promise.all([
    openPeer(machine, 'right'),
    openPeer(machine, 'other'),
    openPeer(),
  ]);
  const voters = [0, 1, 2];
  for (const peer of [right, other, none]) {
    peer.offer('other', 0, voters);
    peer.offer('other', 0, voters);
    peer.offer('other', 3, voters);
    peer.offer('right', 1, voters);
    expect(peer.submit()).toEqual({ refused: 'no-machine' });
  }
  expect([other.store.digest, none.store.digest]).toEqual([right.store.digest, right.store.digest]);
  right.offer('right', 2, voters);
  expect(() => other.offer('right', 2, voters)).toThrow('export const machineId = "right"');
  expect(() => none.offer('right', 2, voters)).toThrow(WrongMachineError);
  right.offer('other', 1, voters);
  expect(right.submit()).toBe('ran');
  expect(() => none.layer.status(right.store)).toThrow('this peer has none');
});
