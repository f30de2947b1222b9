import { expect, onTestFinished, test, vi } from 'vitest';
import { Authenticator, MAX_WAITING_LOGINS } from '../../../actors/auth/authenticator.ts';
import { actingAs, RootOnlyAdmin } from '../../../actors/auth/callers.ts';
import { hashPassword } from '../../../actors/auth/passwords.ts';
import { AuthPrecheck } from '../../../actors/auth/precheck.ts';
import { IMPOSTOR } from '../../../machines/state/auth/caller.ts';
import { ALICE, HASH, openReplica, ROOT } from '../../machines/state/auth/replica.ts';

const hashing = hashPassword('sesame');

/** Requests wait in `log` until `run`, unless the peer is prompt. */
async function openPeer({ hash = undefined, isPrompt = true, clusterId = 'ours' } = {}) {
  const replica = await openReplica({ hash: hash ?? (await hashing) });
  const log = [];
  const run = () => {
    while (log.length > 0) {
      const { kind, body, done } = log.shift();
      done(kind === 'query' ? replica.applier.query(body) : replica.applier.apply(body));
    }
  };
  const service = {
    status: () => ({ clusterId }),
    submit: (request) => log.push(request) && isPrompt && run(),
  };
  return {
    ...replica,
    log,
    run,
    service,
    authenticator: new Authenticator(replica.store, service),
  };
}

test('hashes are salted, and a failed login does not say which half was wrong', async () => {
  expect(await hashPassword('sesame')).not.toEqual(await hashing);
  const { authenticator, manage } = await openPeer();
  manage('addUser', { user: 'keyless' });
  const attempts = [
    authenticator.login('alice', 'wrong'),
    authenticator.login('nobody', 'sesame'),
    authenticator.login('keyless', ''),
  ];
  const errors = await Promise.all(attempts.map((attempt) => attempt.catch((error) => error)));
  expect(errors[0]).toMatchObject({ code: 'auth-failed' });
  expect(new Set(errors.map(String)).size).toBe(1);
});

test('a token is good at any peer of its cluster, unchanged and until it expires', async () => {
  const [issuer, behind, restored] = [
    await openPeer(),
    await openPeer({ isPrompt: false }),
    await openPeer({ clusterId: 'other' }),
  ];
  for (const peer of [issuer, restored]) peer.manage('addRole', { role: 'new' });
  const token = await issuer.authenticator.issueToken('alice', 'sesame');
  const alice = { user: 'alice', revision: issuer.revision + 1 };
  const bearer = behind.authenticator.bearerOf(token);
  behind.manage('addRole', { role: 'new' });
  behind.run();
  expect([issuer.authenticator.bearerOf(token), await bearer]).toEqual([alice, alice]);
  expect(restored.authenticator.bearerOf(token)).toBe(IMPOSTOR);

  const parts = token.split('.');
  const changes = [
    'q2',
    Buffer.from('root').toString('base64url'),
    '99',
    '9'.repeat(15),
    'A'.repeat(43),
  ];
  for (const [place, change] of changes.entries()) {
    expect(await issuer.authenticator.bearerOf(parts.with(place, change).join('.'))).toBe(IMPOSTOR);
  }
  vi.setSystemTime(Date.now() + 300_000);
  onTestFinished(() => void vi.useRealTimers());
  expect(await issuer.authenticator.bearerOf(token)).toBe(IMPOSTOR);
});

test('a password that changes during a login gives a token that is void', async () => {
  const { authenticator, manage, read } = await openPeer();
  const issuing = authenticator.issueToken('alice', 'sesame');
  await new Promise(setImmediate);
  manage('setPassword', { user: 'alice', hash: HASH });
  expect(read(authenticator.bearerOf(await issuing), { op: 'status' })).toBe('invalid-token');
});

test('a login that is too long to be right waits for no quorum', async () => {
  const { authenticator, log } = await openPeer({ isPrompt: false });
  const long = 'x'.repeat(2000);
  const attempts = [
    authenticator.issueToken(long, 'sesame'),
    authenticator.issueToken('alice', long),
  ];
  expect(log).toEqual([]);
  const codes = await Promise.all(attempts.map((attempt) => attempt.catch(({ code }) => code)));
  expect(codes).toEqual(['auth-failed', 'auth-failed']);
});

test('only so many hashes wait, and failures give their turns back', async () => {
  const { authenticator } = await openPeer();
  const tooLong = 'x'.repeat(2000);
  const crowd = Array.from({ length: MAX_WAITING_LOGINS + 3 }, () => authenticator.hash(tooLong));
  const codes = await Promise.all(crowd.map((each) => each.catch(({ code }) => code)));
  expect(codes.slice(-2)).toEqual(['bad-request', 'overloaded']);
  expect(await authenticator.login('alice', 'sesame')).toMatchObject({ user: 'alice' });
});

test("a stranger's commands stay out of the log, but run in order if authentication has ended", async () => {
  const { store, service, log, run, manage } = await openPeer({ isPrompt: false });
  const precheck = new AuthPrecheck(store, service);
  const outcomes = [];
  const put = (key) =>
    precheck.submit({
      kind: 'command',
      body: { op: 'put', key },
      done: ({ cause }) => outcomes.push(cause?.code ?? key),
    });
  put('a');
  expect(log.map(({ kind }) => kind)).toEqual(['query']);
  run();
  put('b');
  manage('disableAuth');
  put('c');
  run();
  expect(outcomes).toEqual(['unauthenticated', 'b', 'c']);
});

test('only root reaches the administration', async () => {
  const { service, hub } = await openPeer();
  const act = vi.fn(async () => ({ ok: true, code: 'done' }));
  const admin = new RootOnlyAdmin({ change: act, handOver: act, snapshot: act }, service);
  const cases = [
    [undefined, 'unauthenticated'],
    [ALICE, 'permission-denied'],
    [ROOT, 'done'],
  ];
  for (const [caller, code] of cases) {
    expect(act).not.toHaveBeenCalled();
    const { change, handOver, snapshot } = actingAs({ service, watches: hub, admin }, caller).admin;
    const outcomes = await Promise.all([
      change({}),
      handOver(),
      snapshot('local'),
      snapshot('linearizable'),
    ]);
    expect(outcomes.map((outcome) => outcome.code)).toEqual(Array(4).fill(code));
  }
});

/** Two peers that have applied the same log, and a token from the first. */
async function openPair(featureLevel = 2) {
  const peer = await openPeer();
  vi.spyOn(peer.store, 'featureLevel', 'get').mockReturnValue(featureLevel);
  const token = await peer.authenticator.issueToken('alice', 'sesame');
  vi.useFakeTimers({ toFake: ['Date', 'setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const submit = vi.spyOn(peer.service, 'submit');
  const commands = () => submit.mock.calls.filter(([{ kind }]) => kind === 'command').length;
  const isGoodElsewhere = async (purpose?) =>
    (await new Authenticator(peer.store, peer.service).bearerOf(token, purpose)) !== IMPOSTOR;
  return { ...peer, token, commands, isGoodElsewhere };
}

test('use prolongs a token at every peer, with few writes, until it has been idle for its life', async () => {
  const { authenticator, token, commands, isGoodElsewhere, store } = await openPair();
  for (let use = 0; use < 90; use++) {
    vi.advanceTimersByTime(10_000);
    expect(authenticator.bearerOf(token)).toMatchObject({ user: 'alice' });
  }
  vi.advanceTimersByTime(299_000);
  expect(commands()).toBeLessThan(9);
  expect(await isGoodElsewhere()).toBe(true);
  vi.advanceTimersByTime(301_000);
  expect([await isGoodElsewhere(), await authenticator.bearerOf(token)]).toEqual([false, IMPOSTOR]);
  expect(vi.getTimerCount()).toBe(0);
  authenticator.hold('another', 'watch');
  vi.advanceTimersByTime(1000);
  expect(store.count('p', 'q')).toBe(2);
});

test('at level 1 use prolongs a token where it is seen, and the log knows no such command', async () => {
  const { authenticator, token, commands, isGoodElsewhere, write } = await openPair(1);
  for (let use = 0; use < 3; use++) {
    vi.advanceTimersByTime(200_000);
    expect(authenticator.bearerOf(token)).toMatchObject({ user: 'alice' });
  }
  expect([commands(), await isGoodElsewhere(), await isGoodElsewhere('lease')]).toEqual([
    0,
    false,
    true,
  ]);
  expect(write('trusted', { op: 'prolong', nowMs: 0, ends: [] })).toBe('bad-request');
});

test('a stream lets its token open another of its kind at any peer, and do nothing else', async () => {
  const { authenticator, token, isGoodElsewhere, manage, write } = await openPair();
  authenticator.bearerOf(token);
  const releases = ['watch', 'lease'].map((purpose) => authenticator.hold(token, purpose));
  const allowed = () => Promise.all(['request', 'watch', 'lease'].map(isGoodElsewhere));
  vi.advanceTimersByTime(1_000_000);
  expect(await allowed()).toEqual([false, true, true]);
  releases[0]();
  vi.advanceTimersByTime(301_000);
  manage('setPassword', { user: 'alice', hash: HASH });
  expect(await allowed()).toEqual([false, false, true]);
  releases[1]();
  vi.advanceTimersByTime(301_000);
  expect(await allowed()).toEqual([false, false, false]);
  expect(await authenticator.bearerOf(token, 'lease')).toBe(IMPOSTOR);
  expect(write(ROOT, { op: 'prolong', nowMs: 0, ends: [] })).toBe('bad-request');
});
