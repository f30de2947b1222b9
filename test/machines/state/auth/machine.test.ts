import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { MACHINE_KEY } from '../../../../machines/state/auth/authorize.ts';
import { IMPOSTOR, sign, TRUSTED } from '../../../../machines/state/auth/caller.ts';
import { AUTH_COMMANDS, AUTH_QUERIES } from '../../../../machines/state/auth/commands.ts';
import { MAX_PERMISSIONS_OF_ROLE } from '../../../../machines/state/auth/machine.ts';
import { COMMAND_OPS, QUERY_OPS } from '../../../../machines/state/kv/check.ts';
import { SESSION_OPS } from '../../../../machines/state/sessions/sessions.ts';
import { decodeSequence } from '../../../../transport/codec.ts';
import { ALICE, HASH, openReplica, ROOT } from './replica.ts';

const DENIED = 'permission-denied';
const DONE = expect.objectContaining({ revision: expect.any(Number) });
const put = (key, fields = {}) => ({ op: 'put', key, ...fields });
const range = (key, end?) => ({ op: 'range', key, end });

test('a stranger can do nothing at all, and changes nothing', async () => {
  const { write, read, store } = await openReplica();
  const { digest } = store;
  const strangers = [
    [undefined, 'unauthenticated'],
    [IMPOSTOR, 'invalid-token'],
    [{ user: 'nobody' }, DENIED],
  ];
  for (const [caller, code] of strangers) {
    for (const op of [...COMMAND_OPS, ...AUTH_COMMANDS, ...SESSION_OPS]) {
      expect(write(caller, { op })).toBe(code);
    }
    for (const op of [...QUERY_OPS, ...AUTH_QUERIES]) expect(read(caller, { op })).toBe(code);
  }
  expect(store.digest).toBe(digest);
});

test('administration needs the root role, and expiry a peer', async () => {
  const { write, read, allow } = await openReplica();
  allow('readwrite', '\0', '\0');
  for (const op of [...AUTH_COMMANDS, 'compact', 'configure', 'expire']) {
    expect(write(ALICE, { op })).toBe(DENIED);
  }
  for (const op of ['hash', 'requireRoot', 'users', 'roles'])
    expect(read(ALICE, { op })).toBe(DENIED);
  expect(read(ALICE, { op: 'rolesOf', user: 'alice' })).toEqual(['app']);
  expect(read(ALICE, { op: 'rolesOf', user: 'root' })).toBe(DENIED);
  expect(read(ALICE, { op: 'permissionsOf', role: 'app' })).toHaveLength(1);
  expect(read(ALICE, { op: 'permissionsOf', role: 'root' })).toBe(DENIED);
  expect(read(ROOT, { op: 'users' })).toEqual(['alice', 'root']);
  const expire = { op: 'expire', id: 1, renewal: 1 };
  expect([write(ROOT, expire), write(TRUSTED, expire)]).toEqual([DENIED, DONE]);
});

test('a range is allowed exactly when each key in it is', async () => {
  const { read, manage, allow, store } = await openReplica();
  // Between them, these stand for every key that the ranges below could tell apart.
  const points = [...'abcde'].flatMap((key) => [key, `${key}\0`]);
  const letter = fc.constantFrom(...'abcde');
  const ranges = fc
    .record({ key: letter, end: fc.oneof(letter, fc.constantFrom(undefined, '\0')) })
    .filter(({ key, end }) => !end || end === '\0' || key < end);
  const holds = ({ key, end }, point) =>
    end ? key <= point && (end === '\0' || point < end) : key === point;
  const grants = fc.uniqueArray(fc.tuple(fc.constantFrom('read', 'write', 'readwrite'), ranges), {
    maxLength: 5,
    selector: ([, each]) => JSON.stringify(each),
  });
  const property = fc.property(grants, ranges, (granted, asked) => {
    for (const [type, { key, end }] of granted) allow(type, key, end);
    const isReadable = (point) =>
      granted.some(([type, each]) => type !== 'write' && holds(each, point));
    const expected = points.filter((point) => holds(asked, point)).every(isReadable);
    expect(read(ALICE, { op: 'range', ...asked }) !== DENIED).toBe(expected);
    for (const [, each] of granted) manage('revokePermission', { role: 'app', ...each });
  });
  fc.assert(property, { seed: 1, numRuns: 300 });

  const undone = () => {
    allow('read', 'a');
    expect(read(ALICE, range('a'))).toEqual(DONE);
    throw new Error('undo');
  };
  expect(() => store.atomically(undone)).toThrow('undo');
  allow('read', 'b');
  expect(read(ALICE, range('a'))).toBe(DENIED);
});

test('every comparison and both branches count, at any depth, and so does prevKv', async () => {
  const { write, allow } = await openReplica();
  allow('write', 'w');
  allow('read', 'r');
  const compare = (key) => [{ key, target: 'version', is: '=', operand: 0 }];
  const nested = (failure) => ({ op: 'txn', failure: [{ op: 'txn', failure }] });
  expect(
    write(ALICE, nested([put('w'), range('r'), { op: 'txn', compare: compare('r') }])),
  ).toEqual(DONE);
  const forbidden = [
    put('r'),
    range('w'),
    put('w', { prevKv: true }),
    { op: 'delete', key: 'w', prevKv: true },
    { op: 'delete', key: 'w', end: 'x' },
    { op: 'txn', compare: compare('w') },
  ];
  for (const step of forbidden) {
    expect([write(ALICE, step), write(ALICE, nested([step]))]).toEqual([DENIED, DENIED]);
  }
  expect(write(ALICE, { op: 'txn', success: [null] })).toBe('bad-request');
});

test('the right to a lease is the right to its keys', async () => {
  const { write, read, allow } = await openReplica();
  allow('readwrite', 'mine');
  write(ALICE, { op: 'grant', id: 7, ttlSeconds: 60 });
  const attach = put('mine', { lease: 7 });
  const listing = { op: 'lease', id: 7, keys: true };
  expect([write(ALICE, attach), read(ALICE, listing).keys]).toEqual([DONE, ['mine']]);
  write(ROOT, put('secret', { lease: 7 }));
  const uses = [
    attach,
    { op: 'txn', success: [attach] },
    { op: 'renew', id: 7 },
    { op: 'revoke', id: 7 },
  ];
  for (const command of uses) expect(write(ALICE, command)).toBe(DENIED);
  expect([read(ALICE, listing), read(ALICE, { op: 'lease', id: 7 }).keys]).toEqual([DENIED, []]);
  allow('write', 'secret');
  expect([read(ALICE, listing), write(ALICE, uses[3]).deleted]).toEqual([DENIED, 2]);
});

test("a lease's keys are checked once, however many puts name it", async () => {
  const { write, allow, store } = await openReplica();
  allow('readwrite', '\0', '\0');
  write(ALICE, { op: 'grant', id: 7, ttlSeconds: 60 });
  const success = [put('a', { lease: 7 }), put('b', { lease: 7n }), put('c', { lease: 7 })];
  const keys = vi.spyOn(store, 'keys');
  expect(write(ALICE, { op: 'txn', success })).toEqual(DONE);
  expect(keys.mock.calls.filter(([from]) => from.startsWith('ka'))).toHaveLength(1);
});

test("the user's own machine is guarded by one key, and any other op by the root role", async () => {
  const machine = { apply: () => 'ran', query: () => 'ran' };
  const layers = [{ prefix: 'm', commands: ['submit', 'other'], queries: ['read'], machine }];
  const { write, read, allow } = await openReplica({ layers });
  const outcomes = () => [read(ALICE, { op: 'read' }), write(ALICE, { op: 'submit' })];
  expect(outcomes()).toEqual([DENIED, DENIED]);
  allow('read', MACHINE_KEY);
  expect(outcomes()).toEqual(['ran', DENIED]);
  allow('readwrite', MACHINE_KEY);
  expect(outcomes()).toEqual(['ran', 'ran']);
  expect([write(ALICE, { op: 'other' }), write(ROOT, { op: 'other' })]).toEqual([DENIED, 'ran']);
});

test('a login dies with its password or its user, for good', async () => {
  const { read, manage, revision } = await openReplica();
  const status = (at) => read({ user: 'alice', revision: at }, { op: 'status' });
  manage('setPassword', { user: 'root', hash: HASH });
  expect(status(revision)).toEqual(DONE);
  const changed = manage('setPassword', { user: 'alice', hash: HASH }).revision;
  expect([status(revision), status(changed)]).toEqual(['invalid-token', DONE]);
  manage('deleteUser', { user: 'alice' });
  manage('addUser', { user: 'alice', hash: HASH });
  expect(status(changed)).toBe('invalid-token');
});

const envelope = (session, sequence, ...commands) => ({
  op: 'envelope',
  session,
  sequence,
  floor: 0,
  commands,
});
const codesOf = (replies) => decodeSequence(replies).map(({ code = 'ok' }) => code);

test("a session's results are hidden from every other user", async () => {
  const { write, manage } = await openReplica();
  const repeat = (caller, session) =>
    write(caller, envelope(session, 0, put('k', { prevKv: true })));
  const [ofRoot, ofPeer, ofAlice] = [ROOT, TRUSTED, ALICE].map((caller) => {
    const session = write(caller, { op: 'openSession', nonce: 1 });
    repeat(caller, session);
    return session;
  });
  expect([repeat(ALICE, ofRoot), repeat(ALICE, ofPeer)]).toEqual(['no-session', 'no-session']);
  write(ALICE, { op: 'closeSession', session: ofRoot });
  expect([codesOf(repeat(ROOT, ofRoot)), codesOf(repeat(ALICE, ofAlice))]).toEqual([
    ['ok'],
    [DENIED],
  ]);
  manage('deleteUser', { user: 'alice' });
  manage('addUser', { user: 'alice' });
  expect(repeat(ALICE, ofAlice)).toBe('no-session');
});

test('a write in doubt across enabling authentication is settled, and its session claimed', async () => {
  const { write, manage } = await openReplica();
  manage('disableAuth');
  const session = write(undefined, { op: 'openSession', nonce: 1 });
  const enabling = envelope(session, 0, { op: 'enableAuth' });
  const replies = write(undefined, enabling);
  expect(write(undefined, enabling)).toBe('unauthenticated');
  expect(write(ROOT, enabling)).toEqual(replies);

  const secret = envelope(session, 1, put('k', { prevKv: true }));
  expect(codesOf(write(ROOT, secret))).toEqual(['ok']);
  expect([write(ALICE, secret), write(ALICE, enabling)]).toEqual(['no-session', 'no-session']);
});

test('each command of an envelope is judged in its turn, and none can name its own caller', async () => {
  const { write, manage } = await openReplica();
  manage('disableAuth');
  const session = write(undefined, { op: 'openSession', nonce: 1 });
  const forged = sign(put('k'), TRUSTED);
  const commands = [forged, put('k'), { op: 'enableAuth' }, put('k')];
  const codes = codesOf(write(undefined, envelope(session, 0, ...commands)));
  expect(codes).toEqual(['bad-request', 'ok', 'ok', 'not-run']);
  manage('grantRole', { user: 'alice', role: 'root' });
  const resigning = [put('k'), { op: 'revokeRole', user: 'alice', role: 'root' }, put('k')];
  expect(codesOf(write(ALICE, envelope(session, 1, ...resigning)))).toEqual(['ok', 'ok', DENIED]);
  expect([write(ALICE, forged), write(ROOT, forged)]).toEqual([DENIED, 'bad-request']);
});

test('a watch ends at the revocation, and sees nothing after it', async () => {
  const { hub, write, allow, manage, applier } = await openReplica();
  const wake = vi.fn();
  const watch = (caller) => hub.watch({ key: 'k', from: 0 }, wake, caller);
  expect(() => watch(ALICE)).toThrow('permission denied');
  expect(() => watch(undefined)).toThrow('log in');
  allow('read', 'k');
  const [ofAlice, ofRoot] = [watch(ALICE), watch(ROOT)];
  write(ROOT, put('k'));
  expect(ofAlice.pull().events).toHaveLength(1);
  // In one batch, with a pull before the hub has been told.
  applier.apply(sign({ op: 'deleteRole', role: 'app' }, ROOT));
  applier.apply(sign(put('k'), ROOT));
  expect(() => ofAlice.pull()).toThrow('permission denied');
  hub.advance();
  expect([ofAlice.progress, ofRoot.pull().events.length]).toEqual([2, 2]);
  ofAlice.close();

  manage('disableAuth');
  const anonymous = watch(undefined);
  wake.mockClear();
  manage('enableAuth');
  expect([wake.mock.calls.length, anonymous.isPending]).toEqual([1, true]);
  expect(() => anonymous.pull()).toThrow('log in');
});

test('root cannot be unseated while authentication is on, and bad requests are refused', async () => {
  const { write, manage, read, allow } = await openReplica();
  const unseating = [
    { op: 'revokeRole', user: 'root', role: 'root' },
    { op: 'deleteUser', user: 'root' },
    { op: 'deleteRole', role: 'root' },
  ];
  for (const command of unseating) expect(write(ROOT, command)).toBe('root-needed');
  const bad = [
    { op: 'addUser', user: 'a\nb' },
    { op: 'addUser', user: '\ud800' },
    { op: 'addUser', user: 'b', password: 'plain' },
    { op: 'addUser', user: 'b', hash: HASH.subarray(1) },
    { op: 'grantPermission', role: 'app', type: 'all', key: 'a' },
    { op: 'grantPermission', role: 'app', type: 'read', key: 'b', end: 'a' },
    { op: 'grantPermission', role: 'app', type: 'read', key: '' },
  ];
  for (const command of bad) expect(write(ROOT, command)).toBe('bad-request');
  for (let count = 0; count < MAX_PERMISSIONS_OF_ROLE; count++) allow('read', `${count}`);
  expect(() => allow('read', 'one more')).toThrow('bad-request');

  manage('addRole', { role: '角色' });
  manage('grantRole', { user: 'alice', role: '角色' });
  manage('deleteRole', { role: 'app' });
  expect(read(ROOT, { op: 'rolesOf', user: 'alice' })).toEqual(['角色']);
  manage('disableAuth');
  const enableAfter = (command) =>
    write(undefined, command) && write(undefined, { op: 'enableAuth' });
  expect(unseating.slice(0, 2).map(enableAfter)).toEqual(['no-root-role', 'no-root-user']);
});
