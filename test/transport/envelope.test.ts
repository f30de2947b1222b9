import fc from 'fast-check';
import { expect, it } from 'vitest';
import { ID_SPACE } from '../../machines/paxos/ballot.ts';
import { foundingMembership, MAX_PEERS } from '../../machines/paxos/membership.ts';
import { decodeUntrusted, encode } from '../../transport/codec.ts';
import { MAX_INSTANCES_PER_MESSAGE, toEnvelope, toWire } from '../../transport/envelope.ts';
import { MalformedError } from '../../transport/malformed-error.ts';

const ballot = 2 ** 40 + 1;
const batch = { kind: 'batch', ballot, origin: 1, id: 2 ** 50, commands: Buffer.of(1, 2) };
const change = (size: number) => ({
  kind: 'membership',
  membership: foundingMembership(Array(size).fill('a:1')),
});
const instances = [batch, { kind: 'noop' }, change(2)].map((value) => ({
  index: 1,
  ballot,
  value,
}));
const accept = { type: 'accept', from: 1, ballot, index: 1, value: batch };

const SAMPLES = [
  ['acceptor', accept],
  ['acceptor', { type: 'learn', from: 1, ballot, instances, more: false }],
  ['prepareLoop', { type: 'promise', from: 1, ballot, index: 1, instances, more: true }],
  ['proposer', { type: 'propose', from: 1, ballot, id: 0, value: change(1) }],
  ['gateway', { type: 'refused', from: 1, id: 3, reason: 'busy' }],
  ['executor', { type: 'readable', from: 1, id: 3, index: 0 }],
  [
    'snapshots',
    { type: 'chunk', from: 1, transfer: 1, sequence: 0, bytes: Buffer.of(), last: true },
  ],
] as const;

const receive = (message: unknown) => toEnvelope(decodeUntrusted(encode(message)), 1, 0);

/** Every copy of `value` that has one part, at any depth, removed, added or made `bad`. */
function* spoil(value: unknown, bad: unknown): Generator<unknown> {
  yield bad;
  if (Array.isArray(value)) {
    for (const [i, item] of value.entries())
      for (const x of spoil(item, bad)) yield value.with(i, x);
  } else if (value?.constructor === Object) {
    yield { ...value, extra: 1 };
    for (const [key, field] of Object.entries(value)) {
      yield Object.fromEntries(Object.entries(value).filter(([other]) => other !== key));
      for (const x of spoil(field, bad)) yield { ...value, [key]: x };
    }
  }
}

it.each(SAMPLES)('addresses a valid message to the %s', (address, message) => {
  expect(receive(message)).toEqual({ to: 0, address, message });
});

it.each([-1, 0.5, 2 ** 53, Number.NaN, 1n, null, undefined, '', {}, [[]]].map((bad) => [bad]))(
  'refuses %o in any place, and any missing or extra field',
  (bad) => {
    for (const [, message] of SAMPLES) {
      for (const spoilt of spoil(message, bad))
        expect(() => receive(spoilt)).toThrow(MalformedError);
    }
  },
);

it.each(['synced', 'deposed', 'install', 'constructor', '__proto__'])('refuses type %s', (type) => {
  expect(() => receive({ type })).toThrow(/no type/);
  expect(() => receive({ type, from: 1 })).toThrow(/no type/);
});

it('refuses a message in the name of another peer', () => {
  expect(() => receive({ ...accept, from: 2 })).toThrow(/peer 1 .* name of peer 2/);
});

it('has the same bounds as the machines', () => {
  const withValue = (value: unknown) => () => receive({ ...accept, value });
  expect(withValue(change(MAX_PEERS))).not.toThrow();
  expect(withValue(change(MAX_PEERS + 1))).toThrow(MalformedError);
  expect(withValue({ ...batch, origin: ID_SPACE - 1 })).not.toThrow();
  expect(withValue({ ...batch, origin: ID_SPACE })).toThrow(MalformedError);
  expect(() => receive({ ...accept, index: 0 })).toThrow(MalformedError);
});

it('takes a full page of instances, and no more', () => {
  const page = (length: number) => ({
    ...SAMPLES[1][1],
    instances: Array(length).fill(instances[0]),
  });
  expect(receive(page(MAX_INSTANCES_PER_MESSAGE)).address).toBe('acceptor');
  expect(() => toEnvelope(page(MAX_INSTANCES_PER_MESSAGE + 1), 1, 0)).toThrow(MalformedError);
});

it('refuses arbitrary data under a real type', () => {
  const type = fc.constantFrom(...SAMPLES.map(([, message]) => message.type));
  fc.assert(
    fc.property(type, fc.object({ maxDepth: 2 }), (type, fields) => {
      expect(() => toEnvelope({ ...fields, type, from: 1 }, 1, 0)).toThrow(MalformedError);
    }),
    { seed: 1, numRuns: 200 },
  );
});

it('a liveness report keeps its spelling on the wire', () => {
  const report = {
    type: 'livenessReport',
    from: 1,
    id: 2,
    ballot: 3,
    heartbeat: 4,
    membership: { version: 0, members: [] },
    answering: [],
    caughtUp: [],
    saved: [],
  };
  expect(toWire(report)).toEqual({ ...report, type: 'muster' });
  expect(toEnvelope(toWire(report), 1, 0).message).toEqual(report);
});
