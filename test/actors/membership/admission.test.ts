import { setTimeout as sleep } from 'node:timers/promises';
import { describe, expect, it } from 'vitest';
import { OperatorError } from '../../../actors/host/operator-error.ts';
import { FORGET_ABOVE_ENTRIES } from '../../../actors/membership/admission.ts';
import { LATEST_FEATURE_LEVEL } from '../../../machines/feature-level.ts';
import { ID_SPACE } from '../../../machines/paxos/ballot.ts';
import { encode } from '../../../transport/codec.ts';
import {
  linkVersionOf,
  MAX_HANDSHAKE_BYTES,
  MAX_ROSTER_ENTRIES,
  PROTOCOL_VERSION,
  toAnswer,
  toHello,
} from '../../../transport/handshake.ts';
import { admissionOf, link, startPeer, until } from '../../transport/peers.ts';

type Party = ReturnType<typeof admissionOf>;

const membership = (version: number, ...ids: number[]) => ({
  version,
  members: ids.map((id) => ({ id, address: 'a:1', voter: true })),
});

function shake(dialler: Party, listener: Party, to = listener.id) {
  const answer = listener.admission.answer(dialler.admission.hello(to));
  return dialler.admission.accepts(answer, to) ? 'open' : (answer.refusal ?? 'declined');
}

function expectFailure({ fail }: Party, message: RegExp) {
  expect(fail.mock.calls).toEqual([[expect.any(OperatorError)]]);
  expect(fail.mock.calls[0][0].message).toMatch(message);
}

const LOST_STATE = /lost its state.*must not vote.*--replace/;

describe('the policy', () => {
  it('pins both sides at first contact, and saves only when the roster grows', () => {
    const [a, b] = [admissionOf(0), admissionOf(1, {}, { 2: 'first-2' })];
    expect([shake(a, b), shake(a, b)]).toEqual(['open', 'open']);
    expect(a.saveRoster.mock.calls).toEqual([[{ 1: 'first-1', 2: 'first-2' }]]);
    expect(b.saveRoster.mock.calls).toEqual([[{ 0: 'first-0', 2: 'first-2' }]]);
  });

  it('refuses another version, whatever else its hello holds', () => {
    const b = admissionOf(1);
    const answer = b.admission.answer(toHello({ version: 9, clusterId: 'ours', id: 'new form' }));
    expect(answer).toEqual({ hello: { version: 1, clusterId: 'ours' }, refusal: 'stranger' });
    expect(b.warnings()).toEqual([expect.stringMatching(/version 9.*version 1/)]);
    const theirs = toAnswer({ hello: { version: 9, clusterId: 'ours' }, refusal: 'new reason' });
    expect(b.admission.accepts(theirs, 0)).toBe(false);
  });

  it('speaks the highest version that both ends have', () => {
    const [a, b] = [admissionOf(0), admissionOf(1)];
    const { highest: _, ...ofFirstRelease } = b.admission.answer(a.admission.hello(1));
    const answers = [ofFirstRelease, { ...ofFirstRelease, highest: 9 }].map(toAnswer);
    expect(answers.map(linkVersionOf)).toEqual([1, PROTOCOL_VERSION]);
    expect(PROTOCOL_VERSION).toBe(LATEST_FEATURE_LEVEL);
  });

  it("tells a peer that greets below the cluster's level, and admits it if it then can", () => {
    const [behind, b] = [admissionOf(0), admissionOf(1)];
    b.admission.requireFeatureLevel(2);
    expect([shake(b, behind), shake(behind, b), shake(behind, b)]).toEqual([
      'open',
      'stranger',
      'open',
    ]);
    expect([...behind.warnings(), ...b.warnings()]).toEqual([]);
    const ofFirstRelease = {
      hello: { version: 1, clusterId: 'ours' },
      refusal: 'stranger',
    } as const;
    expect(b.admission.accepts(ofFirstRelease, 2)).toBe(false);
    expect(b.warnings()).toEqual([expect.stringContaining('Upgrade that peer')]);
  });

  it('stops a peer that lost its state, whichever side dials, and admits nobody after', () => {
    const a = admissionOf(0, {}, { 1: 'first-1' });
    const [dialler, listener] = [1, 1].map((id) => admissionOf(id, { incarnation: 'second' }));
    expect([shake(dialler, a), shake(a, listener)]).toEqual(['lost-state', 'unavailable']);
    for (const wiped of [dialler, listener]) {
      expect(shake(admissionOf(2), wiped)).toBe('unavailable');
      expect(shake(wiped, admissionOf(2))).toBe('declined');
      expectFailure(wiped, LOST_STATE);
    }
    expect(a.admission.roster).toEqual({ 1: 'first-1' });
    expect(a.fail).not.toHaveBeenCalled();
  });

  it('does not stop on the word of a peer that has itself lost its state', () => {
    const a = admissionOf(0, {}, { 1: 'first-1' });
    expect(shake(a, admissionOf(1, { incarnation: 'second' }, { 0: 'other' }))).toBe('lost-state');
    expect(a.fail).not.toHaveBeenCalled();
  });

  it('keeps the first pin', () => {
    const a = admissionOf(0, {}, { 2: 'first-2' });
    a.admission.learn({ 1: 'first-1', 2: 'second' });
    expect(a.admission.roster).toEqual({ 1: 'first-1', 2: 'first-2' });
    expect(a.warnings()).toEqual([expect.stringMatching(/peer 2 by two incarnations/)]);
  });

  it('admits nobody whose pin it could not save', () => {
    const b = admissionOf(1);
    const full = new Error('ENOSPC');
    b.saveRoster.mockImplementation(() => {
      throw full;
    });
    expect(shake(admissionOf(0), b)).toBe('unavailable');
    expect([b.fail.mock.calls, b.admission.roster]).toEqual([[[full]], {}]);
  });

  it('refuses removed ids, admits newer ones, and never goes back a membership', () => {
    const a = admissionOf(0);
    a.admission.setMembership(membership(2, 0, 1, 34));
    a.admission.setMembership(membership(0, 0, 1, 2));
    const outcomes = [2, 18, 35, 34, 50].map((id) => shake(admissionOf(id), a));
    expect(outcomes).toEqual(['removed', 'removed', 'removed', 'open', 'open']);
  });

  it('admits anyone while it knows no members', () => {
    expect(shake(admissionOf(0), admissionOf(19, { founders: membership(0) }))).toBe('open');
  });

  it('quietly refuses a connection meant for another id', () => {
    const [a, heir] = [admissionOf(0, {}, { 1: 'first-1' }), admissionOf(17)];
    expect(shake(a, heir, 1)).toBe('misdirected');
    for (const { logs, fail, saveRoster } of [a, heir]) {
      expect([logs, fail.mock.calls, saveRoster.mock.calls]).toEqual([[], [], []]);
    }
  });

  it('forgets the oldest removed ids, and does not learn them again', () => {
    const a = admissionOf(0, {}, { 1: 'first-1' });
    for (let version = 1; version <= 200; version++) {
      a.admission.setMembership(membership(version, 0, 1, 2 + 16 * version));
      expect(shake(admissionOf(2 + 16 * version, {}, { 18: 'first-18' }), a)).toBe('open');
    }
    const ids = Object.keys(a.admission.roster).map(Number);
    expect(ids).toHaveLength(FORGET_ABOVE_ENTRIES);
    expect(ids).toEqual(expect.arrayContaining([1, 2 + 16 * 199, 2 + 16 * 200]));
    expect(ids).not.toContain(18);
  });

  it('stops pinning when the roster is full, and that roster fits in a handshake', () => {
    const long = 'x'.repeat(64);
    const a = admissionOf(0, {
      clusterId: long,
      incarnation: long,
      address: `${long.repeat(3)}:1`,
    });
    const meet = (id: number) => shake(admissionOf(id, { clusterId: long, incarnation: long }), a);
    for (let i = 1; i <= MAX_ROSTER_ENTRIES; i++) expect(meet(ID_SPACE - i)).toBe('open');
    expect([meet(1000), meet(ID_SPACE - 1)]).toEqual(['unavailable', 'open']);
    const hello = a.admission.hello(1);
    expect(toHello(hello)).toEqual(hello);
    expect(encode({ hello, refusal: 'misdirected' }).length).toBeLessThan(MAX_HANDSHAKE_BYTES);
  });
});

describe('over sockets', () => {
  it('keeps two clusters apart, and each names both once', async (test) => {
    const [a, b] = [await startPeer(test, 0), await startPeer(test, 1, { clusterId: 'theirs' })];
    a.links.connect(1, b.address);
    await until(() => a.warnings().length > 0);
    await sleep(150);
    expect(a.warnings()).toEqual([expect.stringMatching(/"theirs".*"ours"/)]);
    expect(b.warnings()).toEqual([expect.stringMatching(/"ours".*"theirs"/)]);
    for (const { links, fail, saveRoster } of [a, b]) {
      expect([links.connected(), fail.mock.calls, saveRoster.mock.calls]).toEqual([[], [], []]);
    }
  });

  it('passes a new pin on ahead of later messages, so a third peer refuses too', async (test) => {
    const [a, b, c] = await Promise.all([0, 1, 2].map((id) => startPeer(test, id)));
    await link(a, b);
    a.deliver.mockImplementation(() => a.links.send(1, { type: 'fetch', from: 0, index: 1 }));
    let saved: unknown;
    b.deliver.mockImplementation(() => {
      saved = b.saveRoster.mock.lastCall;
    });
    await link(c, a);
    c.links.send(0, { type: 'fetch', from: 2, index: 1 });
    expect(await until(() => saved)).toEqual([{ 0: 'first-0', 2: 'first-2' }]);

    await c.links.close();
    const wiped = await startPeer(test, 2, { incarnation: 'second' });
    wiped.links.connect(1, b.address);
    await until(() => wiped.fail.mock.calls.length > 0);
    expectFailure(wiped, LOST_STATE);
    expect(b.links.connected()).toEqual([0]);
  });

  it('shuts the open links of a peer that learns of its lost state by gossip', async (test) => {
    const [a, wiped] = [await startPeer(test, 0), await startPeer(test, 1)];
    await link(a, wiped);
    Object.assign(a.admission.roster, { 1: 'earlier' });
    a.admission.learn({ 2: 'first-2' });
    a.links.send(1, { type: 'fetch', from: 0, index: 1 });
    await until(() => wiped.fail.mock.calls.length > 0);
    expectFailure(wiped, LOST_STATE);
    expect([wiped.links.connected(), wiped.received]).toEqual([[], []]);
  });

  it('closes the links of a removed peer, which stops when it is refused', async (test) => {
    const [a, b] = [await startPeer(test, 0), await startPeer(test, 1)];
    await link(a, b);
    b.admission.setMembership(membership(1, 0, 2));
    expect(b.fail).not.toHaveBeenCalled();
    a.admission.setMembership(membership(1, 0, 2));
    expect(a.links.connected()).toEqual([]);
    await until(() => b.fail.mock.calls.length > 0);
    expectFailure(b, /removed or replaced.*--join.*--replace/);
  });
});
