import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createReplica } from '../../../../machines/state/replica.ts';
import {
  DEFAULT_SESSION_LIMITS,
  KEPT_OVERHEAD_BYTES,
} from '../../../../machines/state/sessions/table.ts';
import { decodeSequence, encode } from '../../../../transport/codec.ts';
import { bytes, openKv } from '../kv/harness.ts';

const put = (key, value = '', options = {}) => ({
  op: 'put',
  key,
  value: bytes(value),
  ...options,
});

async function openReplica(limits = {}, layers = []) {
  const sessionLimits = { ...DEFAULT_SESSION_LIMITS, ...limits };
  const machine = createReplica({ encode, sessionLimits, layers });
  const replica = {
    kv: await openKv(),
    apply: (command) => replica.kv.store.atomically(() => machine.apply(command, replica.kv.store)),
    open: () => replica.apply({ op: 'openSession', nonce: 7 }),
    send(session, sequence, commands, floor = 0) {
      const result = replica.apply({ op: 'envelope', session, sequence, floor, commands });
      return typeof result === 'string' ? result : decodeSequence(result);
    },
    async restart() {
      replica.kv = await replica.kv.restart();
    },
  };
  return replica;
}

test('a repeat gets the first replies, errors too, even after a restart', async () => {
  const replica = await openReplica();
  const session = replica.open();
  const commands = [put('a'), put('b', '', { lease: 9 }), put('c')];
  const first = replica.send(session, 0, commands);
  expect(first).toMatchObject([
    { result: { revision: 2 } },
    { code: 'lease-not-found', message: expect.stringContaining('lease 9') },
    { result: { revision: 3 } },
  ]);
  replica.apply({ op: 'grant', id: 9, ttlSeconds: 5 });
  await replica.restart();
  expect(replica.send(session, 0, commands)).toEqual(first);
  expect(replica.kv.keys()).toEqual(['a', 'c']);
});

test('peers that word a refusal differently stay in step', async () => {
  const outcomes = [];
  for (const message of ['no', 'no'.repeat(2 ** 20)]) {
    const apply = () => {
      throw new Error(message);
    };
    const layer = { prefix: 'u', commands: ['user'], queries: [], machine: { apply } };
    const replica = await openReplica({}, [layer]);
    const session = replica.open();
    const [, next] = replica.send(session, 0, [{ op: 'user' }, put('a')]);
    // This forgets the first envelope's replies, and gives back what they counted for.
    replica.send(session, 1, [put('b')], 1);
    outcomes.push({ next, digest: replica.kv.store.digest });
  }
  expect(outcomes[1]).toEqual(outcomes[0]);
});

test('a command that throws is undone alone, in any layer', async () => {
  const apply = ({ fail }, store) => {
    store.put(`u${fail}`, bytes('x'));
    if (fail) throw new Error('no');
    return 'yes';
  };
  const layer = { prefix: 'u', commands: ['user'], queries: [], machine: { apply } };
  const replica = await openReplica({}, [layer]);
  const commands = [{ op: 'user', fail: 0 }, { op: 'user', fail: 1 }, { op: 'openSession' }, null];
  expect(replica.send(replica.open(), 0, commands)).toMatchObject([
    { result: 'yes' },
    { code: 'rejected', message: 'no' },
    { code: 'bad-request' },
    { code: 'bad-request' },
  ]);
  expect([...replica.kv.store.keys('u', 'v')]).toEqual(['u0']);
  expect(() => createReplica({ encode, layers: [{ ...layer, prefix: 'kx' }] })).toThrow('key');
  expect(() => createReplica({ encode, layers: [{ ...layer, commands: ['put'] }] })).toThrow('op');
});

test('commands after a megabyte of replies are not run', async () => {
  const replica = await openReplica();
  replica.apply(put('big', 'x'.repeat(2 ** 20)));
  const replies = replica.send(replica.open(), 0, [{ op: 'range', key: 'big' }, put('late')]);
  expect(replies[1].code).toBe('not-run');
  expect(replica.kv.keys()).toEqual(['big']);
});

test.each([
  { session: 'a/b' },
  { sequence: -1 },
  { sequence: 2 ** 50 },
  { floor: 2 },
  { commands: [] },
  { commands: 'put' },
])('an envelope with %j is refused', async (fields) => {
  const replica = await openReplica();
  const sound = { session: replica.open(), sequence: 1, floor: 0, commands: [put('k')] };
  expect(() => replica.apply({ op: 'envelope', ...sound, ...fields })).toThrow('out of range');
});

test('the table agrees with a plain model, within its bounds', async () => {
  const limits = { sessions: 3, bytes: 1200, bytesPerSession: 600, window: 4 };
  const step = fc.record({
    kind: fc.constantFrom('open', 'close', 'restart', ...Array(12).fill('send')),
    client: fc.nat(3),
    sequence: fc.nat(7),
    lag: fc.nat(7),
    size: fc.constantFrom(0, 150, 700),
  });
  const seen = new Set();
  async function run(steps) {
    const replica = await openReplica(limits);
    const ids = [];
    const ran = new Set();
    /** Least recently used first. */
    const model = new Map();
    const weigh = ({ kept }) => [...kept.values()].reduce((sum, { size }) => sum + size, 0);
    const total = () => [...model.values()].reduce((sum, session) => sum + weigh(session), 0);

    function send(id, { sequence, lag, size }) {
      const floor = Math.max(0, sequence - lag);
      const commands = [put('k', 'x'.repeat(size), { prevKv: true })];
      const before = replica.kv.status().revision;
      const replies = replica.send(id, sequence, commands, floor);
      const effects = replica.kv.status().revision - before;
      const session = model.get(id);
      const earlier = !session
        ? 'no-session'
        : sequence < session.floor
          ? 'forgotten'
          : session.kept.get(sequence)?.replies;
      seen.add(typeof earlier === 'string' ? earlier : typeof earlier);
      if (earlier) return expect([encode(replies), effects]).toEqual([encode(earlier), 0]);

      expect([effects, ran.has(`${id} ${sequence}`)]).toEqual([1, false]);
      ran.add(`${id} ${sequence}`);
      session.floor = Math.max(session.floor, floor, sequence + 1 - limits.window);
      for (const old of session.kept.keys()) if (old < session.floor) session.kept.delete(old);
      const { length } = encode(replies[0]);
      const fits = weigh(session) + length <= limits.bytesPerSession;
      session.kept.set(sequence, {
        replies: fits ? replies : 'forgotten',
        size: KEPT_OVERHEAD_BYTES + (fits ? length : 0),
      });
      model.delete(id);
      model.set(id, session);
    }

    for (const { kind, client, ...envelope } of steps) {
      if (kind === 'restart') await replica.restart();
      else if (kind === 'open' || !ids[client]) {
        ids[client] = replica.open();
        model.set(ids[client], { floor: 0, kept: new Map() });
      } else if (kind === 'close') {
        replica.apply({ op: 'closeSession', session: ids[client] });
        model.delete(ids[client]);
      } else send(ids[client], envelope);
      while (model.size > limits.sessions || total() > limits.bytes) {
        model.delete(model.keys().next().value);
      }
      const rows = [...model.values()].reduce((sum, { kept }) => sum + 2 + kept.size, 0);
      expect(replica.kv.store.count('si', 't')).toBe(rows);
    }
  }
  const steps = fc.array(step, { minLength: 30, maxLength: 80 });
  await fc.assert(fc.asyncProperty(steps, run), { seed: 1, numRuns: 60 });
  expect([...seen].sort()).toEqual(['forgotten', 'no-session', 'object', 'undefined']);
});

test('running out of memory is no reply to keep, since other peers may not', async () => {
  const machine = { apply: () => new ArrayBuffer(2 ** 52) };
  const replica = await openReplica({}, [
    { prefix: 'x', commands: ['huge'], queries: [], machine },
  ]);
  expect(() => replica.send(replica.open(), 0, [{ op: 'huge' }])).toThrow(RangeError);
});

test("replies that just fill a session's share are kept", async () => {
  const size = encode({ result: { revision: 2 } }).length;
  for (const [bytesPerSession, again] of [
    [size, [{ result: { revision: 2 } }]],
    [size - 1, 'forgotten'],
  ]) {
    const replica = await openReplica({ bytesPerSession });
    const session = replica.open();
    replica.send(session, 0, [put('a')]);
    expect(replica.send(session, 0, [put('a')])).toEqual(again);
  }
});
