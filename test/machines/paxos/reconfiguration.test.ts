import fc from 'fast-check';
import { expect, test } from 'vitest';
import { ID_SPACE } from '../../../machines/paxos/ballot.ts';
import { isSameValue } from '../../../machines/paxos/instance.ts';
import {
  foundingMembership,
  isRemoved,
  MAX_PEERS,
  type Membership,
  seatOf,
} from '../../../machines/paxos/membership.ts';
import {
  type Change,
  hasTakenEffect,
  plan,
  successor,
} from '../../../machines/paxos/reconfiguration.ts';

const founders = (size: number) =>
  foundingMembership(Array.from({ length: size }, (_, seat) => `host${seat}:1`));

function liveness(membership: Membership, ...down: number[]) {
  const answering = membership.members.map(({ id }) => id).filter((id) => !down.includes(id));
  return { membership, answering, caughtUp: answering };
}

function apply(membership: Membership, change: Change, ...down: number[]) {
  const planned = plan(change, liveness(membership, ...down));
  if ('code' in planned) throw new Error(`${planned.code}: ${planned.message}`);
  return planned;
}

const join = (address: string, incarnation: string, mayReplace = false) =>
  ({ kind: 'join', address, incarnation, mayAdd: true, mayReplace }) as const;

test.each<[string, Membership, Change, number[]]>([
  ['last voter', founders(1), { kind: 'remove', id: 0 }, []],
  ['last voter', founders(1), { kind: 'replace', id: 0 }, []],
  ['at most 16 peers', founders(16), { kind: 'add', address: 'new:1' }, []],
  ['peer 1 already has', founders(3), { kind: 'add', address: 'host1:1' }, []],
  ['peer 1 already has', founders(3), { kind: 'update', id: 0, address: 'host1:1' }, []],
  ['lose the quorum.* 1 of 2 voters.*without peer 2', founders(3), { kind: 'remove', id: 1 }, [2]],
  ['lose the quorum', founders(2), { kind: 'update', id: 1, address: 'new:1' }, []],
  ['has no quorum', founders(2), { kind: 'remove', id: 1 }, [1]],
  ['not a member', founders(3), { kind: 'remove', id: 16 }, []],
  ['is running', founders(3), join('host1:1', 'a', true), []],
  ['--replace', founders(3), join('host1:1', 'a'), [1]],
  ['no seat', founders(3), { ...join('new:1', 'a'), mayAdd: false }, []],
  ['used up', { ...founders(1), version: ID_SPACE / MAX_PEERS }, join('new:1', 'a'), []],
])('refuses with "%s"', (reason, membership, change, down) => {
  expect(() => apply(membership, change, ...down)).toThrow(new RegExp(reason));
});

test('a seat is claimed once, and whoever comes later gets another id', () => {
  const added = apply(founders(3), { kind: 'add', address: 'new:1' });
  expect(added.member).toEqual({ id: 3 + 16, address: 'new:1', voter: false });
  const first = apply(added.membership, join('new:1', 'a'));
  const rival = apply(added.membership, join('new:1', 'b'));
  expect(first.member.id).toBe(19);
  expect(hasTakenEffect(join('new:1', 'b'), rival, first.membership)).toBe(false);
  const [a, b] = [first, rival].map(
    ({ membership }) => ({ kind: 'membership', membership }) as const,
  );
  expect(a && b && isSameValue(a, b)).toBe(false);

  expect(apply(first.membership, join('new:1', 'a')).membership).toBe(first.membership);
  expect(apply(first.membership, join('new:1', 'b'), 19).member.id).toBe(3 + 16 * 3);
  expect(() => apply(first.membership, { kind: 'promote', id: 19 }, 19)).toThrow('catching up');
});

test('only a voter that has caught up succeeds the leader', () => {
  const { membership } = apply(founders(3), join('new:1', 'a'));
  expect(successor(liveness(membership, 1), 0)).toMatchObject({ id: 2 });
  expect(successor(liveness(membership, 1, 2), 0)).toMatchObject({ code: 'not-ready' });
  expect(successor(liveness(membership), 0, 19)).toMatchObject({ code: 'not-allowed' });
});

test('no series of changes reuses an id, shares a seat or changes two votes at once', () => {
  const step = fc.tuple(fc.nat(4), fc.nat(20), fc.nat(5));
  const property = fc.property(fc.array(step, { maxLength: 40, size: 'max' }), (steps) => {
    let membership = founders(3);
    for (const [at, [kind, pick, host]] of steps.entries()) {
      const { id } = membership.members[pick % membership.members.length] ?? { id: 0 };
      const address = `host${host}:1`;
      const changes: Change[] = [
        { kind: 'add', address },
        { kind: 'remove', id },
        { kind: 'replace', id },
        { kind: 'promote', id },
        join(address, `claim${at}`, true),
      ];
      const change = changes[kind] as Change;
      const planned = plan(change, liveness(membership, ...(kind === 4 ? [id] : [])));
      if ('code' in planned) continue;
      const { members } = planned.membership;
      const voters = (of: Membership) => of.members.filter((m) => m.voter).map((m) => m.id);
      const [before, after] = [voters(membership), voters(planned.membership)];
      const changed = [...before, ...after].filter(
        (id) => before.includes(id) !== after.includes(id),
      );
      expect(changed.length).toBeLessThanOrEqual(1);
      expect(members.filter(({ id }) => isRemoved(membership, id))).toEqual([]);
      expect(new Set(members.map(({ id }) => seatOf(id))).size).toBe(members.length);
      expect(hasTakenEffect(change, planned, planned.membership)).toBe(true);
      membership = planned.membership;
    }
  });
  fc.assert(property, { seed: 1, numRuns: 60 });
});

test('a learner may be added to stay one, and its promotion shows only once it votes', () => {
  const added = apply(founders(3), { kind: 'add', address: 'new:1', staysLearner: true });
  expect(added.member.staysLearner).toBe(true);
  const promote = { kind: 'promote', id: added.member.id } as const;
  expect(hasTakenEffect(promote, apply(added.membership, promote), added.membership)).toBe(false);
});
