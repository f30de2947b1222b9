import { expect, test } from 'vitest';
import { userValues } from '../../../../actors/user-machine/values.ts';
import { HostLimitError, stackOverflow } from '../../../../machines/state/host-limits.ts';
import { openPeer, openScripted } from './harness.ts';

const endless = () => 1 + endless();

/** Its commands overflow the executor's stack, and are the number of MiB that they need. */
async function openDeep(featureLevel, apply: (command, store) => unknown = endless) {
  const peer = await openPeer({ apply }, 'test', ({ stackMiB, body }, rows) => {
    rows.put('mvruns', userValues.encode(rows.get('mvruns') ? 'again' : 'once', 'it'));
    if (userValues.decode(body) > stackMiB) throw stackOverflow();
    return userValues.encode('done', 'it');
  });
  peer.offer('test', 0, [0]);
  peer.store.upgrade(featureLevel);
  return peer;
}

const REJECTED = { threw: { name: 'RangeError', message: 'Maximum call stack size exceeded' } };

test('a command that fits the allowed stack counts once, and an endless one not at all', async () => {
  const peer = await openDeep(2);
  const { digest } = peer.store;
  expect(peer.submit(Infinity)).toEqual(REJECTED);
  expect(peer.store.digest).toBe(digest);
  expect(peer.submit(30)).toBe('done');
  expect(userValues.decode(peer.store.get('mvruns'))).toBe('once');
});

test.each([
  [2, 36],
  [1, 8],
])('at level %i, one that needs %i MiB stops the peer, in a session too', async (level, need) => {
  const { applier, submit } = await openDeep(level);
  expect(() => submit(need)).toThrow(HostLimitError);
  const session = applier.apply({ op: 'openSession', nonce: 1 }).result;
  const commands = [{ op: 'submit', body: userValues.encode(need, 'it') }];
  const envelope = { op: 'envelope', session, sequence: 0, floor: 0, commands };
  expect(() => applier.apply(envelope)).toThrow('near the limit of the stack');
});

test('level 1 rejects what the first release is sure to', async () => {
  expect((await openDeep(1)).submit(30)).toEqual(REJECTED);
});

function walk(store) {
  store.get('k');
  walk(store);
}

test.each([
  ['wrapped', endless, (cause) => new Error('failed', { cause })],
  ['quoted', endless, ({ message }) => new Error(`failed: ${message}`)],
  ['met in the store and replaced', walk, () => new Error('failed')],
  ['met in the store and swallowed', walk, () => undefined],
])('an overflow that is %s is settled too', async (_, recurse, handle) => {
  const peer = await openDeep(2, (_, store) => {
    try {
      recurse(store);
    } catch (error) {
      if (handle(error)) throw handle(error);
    }
  });
  expect([peer.submit(10), peer.submit(Infinity)]).toEqual(['done', REJECTED]);
});

test('an overflow that every level wraps is settled too', async () => {
  const descend = (wraps) => {
    try {
      return wraps > 0 ? descend(wraps - 1) : endless();
    } catch (cause) {
      throw new Error('failed', { cause });
    }
  };
  const peer = await openDeep(2, () => descend(100));
  expect([peer.submit(10), peer.submit(Infinity)]).toEqual(['done', REJECTED]);
});

test('an error that is its own cause is an ordinary one', async () => {
  const peer = await openDeep(2, () => {
    const error = new Error('failed');
    throw Object.assign(error, { cause: error });
  });
  expect(peer.submit(10).threw.message).toBe('failed');
});

test('a failed allocation stops the peer in a command, and only fails a query', async () => {
  const peer = await openScripted();
  const allocate = () => {
    throw new RangeError('Array buffer allocation failed');
  };
  expect(peer.query(allocate).threw.name).toBe('RangeError');
  const echo = () => {
    throw new Error('Array buffer allocation failed');
  };
  expect(peer.apply(echo).threw.name).toBe('Error');
  expect(() => peer.apply(allocate)).toThrow('could not allocate memory');
});

test.each([
  ['an ArrayBuffer', () => new ArrayBuffer(2 ** 52)],
  ['a SharedArrayBuffer', () => new SharedArrayBuffer(2 ** 52)],
  ['a typed array', () => new Float64Array(2 ** 49)],
  ['a Buffer', () => Buffer.alloc(2 ** 52)],
])('%s that no host could allocate is rejected', async (_, allocate) => {
  const peer = await openScripted();
  const { digest } = peer.store;
  const globals = () => [ArrayBuffer, Uint8Array, Buffer.alloc];
  const before = globals();
  const { threw } = peer.apply((store) => {
    store.put('k', new Uint8Array(8));
    allocate();
  });
  expect(threw.name).toBe('RangeError');
  expect(peer.store.digest).toBe(digest);
  expect(globals()).toEqual(before);
});
