import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { InvariantError } from '../../../machines/invariant.ts';
import {
  ballotOf,
  formatBallot,
  nextBallot,
  ownerOf,
  roundOf,
} from '../../../machines/paxos/ballot.ts';
import { NOOP, sizeOf } from '../../../machines/paxos/instance.ts';
import {
  append,
  bytesOf,
  checkLog,
  commit,
  emptyLog,
  markExecuted,
  page,
  reach,
  skipTo,
  trim,
} from '../../../machines/paxos/log.ts';
import { merge } from '../../../machines/paxos/prepare-loop/merge.ts';
import { isQuorum, withVote } from '../../../machines/paxos/quorum.ts';
import { instancesIn, NO_SLOTS, withInstances } from '../../../machines/paxos/slots.ts';
import { policyForState, trimPoint } from '../../../machines/paxos/trim-policy.ts';

const SEEDED = { seed: 1, numRuns: 200 };

/** The value follows from the slot and the ballot, as it does in a correct cluster. */
function instance(index, ballot = 1, id = index) {
  const commands = new Uint8Array((index * ballot) % 50);
  return { index, ballot, value: { kind: 'batch', ballot, origin: 0, id, commands } };
}

const range = (first, last) => Array.from({ length: last - first + 1 }, (_, at) => first + at);
const logOf = (...indexes) =>
  append(
    emptyLog(),
    indexes.map((index) => instance(index)),
  );
const contents = (log) => [...instancesIn(log.slots, 0)];

describe('the log', () => {
  const operation = fc.record({
    kind: fc.constantFrom('append', 'append', 'commit', 'execute', 'trim', 'skip'),
    offset: fc.oneof(fc.constant(0), fc.nat(300)),
    length: fc.integer({ min: 1, max: 300 }),
    ballot: fc.integer({ min: 1, max: 3 }),
  });

  test('agrees with a plain map, and no change shows in an earlier version', () => {
    const run = (operations) => {
      let log = emptyLog();
      const model = new Map();
      const dropThrough = (last) => {
        for (const index of model.keys()) if (index <= last) model.delete(index);
      };
      const versions = [];
      for (const { kind, offset, length, ballot } of operations) {
        if (kind === 'append') {
          const first = log.lastCommitted + 1 + offset;
          const added = range(first, first + length - 1).map((index) => instance(index, ballot));
          log = append(log, added);
          for (const one of added) model.set(one.index, one);
        } else if (kind === 'commit') {
          const target = log.lastCommitted + length;
          let expected = log.lastCommitted;
          while (expected < target && model.get(expected + 1)?.ballot === ballot) expected++;
          log = commit(
            log,
            reach(log, target, (one) => one.ballot === ballot),
          );
          expect(log.lastCommitted).toBe(expected);
        } else if (kind === 'execute') {
          log = markExecuted(log, Math.min(log.lastCommitted, log.lastExecuted + length));
        } else if (kind === 'trim') {
          const last = Math.min(log.lastExecuted, log.trimmed + length);
          log = trim(log, last);
          dropThrough(last);
        } else {
          dropThrough(log.lastCommitted + length);
          log = skipTo(log, log.lastCommitted + length);
        }
        checkLog(log);
        const expected = [...model.values()].sort((a, b) => a.index - b.index);
        const { lastExecuted, lastCommitted } = log;
        const committed = expected.filter(
          ({ index }) => index > lastExecuted && index <= lastCommitted,
        );
        expect(log.committedBytes).toBe(bytesOf(committed));
        versions.push([log, expected]);
      }
      for (const [version, expected] of versions) {
        const found = contents(version);
        expect(found.length).toBe(expected.length);
        expect(found.every((one, at) => one === expected[at])).toBe(true);
      }
    };
    fc.assert(fc.property(fc.array(operation, { maxLength: 25, size: 'max' }), run), SEEDED);
  });

  test('no mark moves back', () => {
    const log = trim(markExecuted(commit(logOf(1, 2, 3), 3), 3), 2);
    for (const move of [commit, markExecuted, trim]) expect(move(log, 1)).toBe(log);
  });

  test('pages cover every instance once, across holes', () => {
    const indexes = fc.uniqueArray(fc.integer({ min: 1, max: 2000 }), { maxLength: 60 });
    const run = (held, maxBytes) => {
      const log = logOf(...held);
      const seen = [];
      for (let more = true; more; ) {
        const next = page(log, (seen.at(-1)?.index ?? 0) + 1, log.lastIndex, maxBytes);
        expect(bytesOf(next.instances.slice(0, -1))).toBeLessThan(maxBytes);
        seen.push(...next.instances);
        more = next.more;
      }
      expect(seen).toEqual(contents(log));
    };
    fc.assert(fc.property(indexes, fc.integer({ min: 1, max: 3000 }), run), SEEDED);
  });

  test.each([
    ['replacing a committed instance', () => append(commit(logOf(1), 1), [instance(1, 2)])],
    ['two values for a ballot and slot', () => append(logOf(1), [instance(1, 1, 99)])],
    ['committing over a hole', () => commit(logOf(1, 3), 3)],
    ['executing what is in progress', () => markExecuted(logOf(1), 1)],
    ['trimming what is not executed', () => trim(commit(logOf(1), 1), 1)],
  ])('refuses %s', (_, misuse) => {
    expect(misuse).toThrow(InvariantError);
  });

  test.each([
    ['i1', { trimmed: 2, lastExecuted: 1, lastCommitted: 2 }],
    ['i2', { lastExecuted: 4, lastCommitted: 4 }],
    ['i3', { lastExecuted: 2, lastCommitted: 1 }],
    ['i4', { trimmed: 1, lastExecuted: 1, lastCommitted: 1 }],
  ])('a full check names broken invariant %s', (name, marks) => {
    expect(() => checkLog({ ...logOf(1, 2, 4), ...marks })).toThrow(name);
  });
});

describe('trimming', () => {
  const noops = range(1, 10).map((index) => ({ index, ballot: 1, value: NOOP }));
  const log = markExecuted(commit(append(emptyLog(), noops), 9), 8);
  const slots = (count) => count * sizeOf(noops[0]);

  test.each([
    ['waits for the slowest peer', 'adaptive', slots(10), 2],
    ['leaves it behind at the byte limit', 'adaptive', slots(4), 6],
    ['never passes what is saved here', 'adaptive', 0, 8],
    ['waits for nobody under the quorum policy', 'quorum', slots(10), 8],
  ])('%s', (_, policy, maxLogBytes, expected) => {
    expect(trimPoint({ trim: policy, maxLogBytes }, log, 2)).toBe(expected);
  });

  test.each([
    ['a small state', 0, 7],
    ['a state between its bounds', slots(2), 5],
    ['a large state', slots(100), 3],
    ['a state of unknown size', undefined, 3],
  ])('has a limit that follows %s', (_, stateBytes, expected) => {
    const policy = { trim: 'adaptive', minLogBytes: slots(3), maxLogBytes: slots(7) };
    expect(trimPoint(policyForState(policy, stateBytes), log, 2)).toBe(expected);
  });
});

describe('merging', () => {
  test('keeps the highest ballot of each slot, in whatever order promises come', () => {
    const ballots = fc.array(fc.nat(4), { minLength: 6, maxLength: 6 });
    const run = (logs) => {
      const promises = logs.map((log) =>
        log.flatMap((ballot, at) => (ballot ? [instance(at + 1, ballot)] : [])),
      );
      const expected = range(1, 6).flatMap((index) => {
        const highest = Math.max(0, ...logs.map((log) => log[index - 1]));
        return highest ? [instance(index, highest)] : [];
      });
      for (const order of [promises, promises.toReversed()]) {
        expect([...instancesIn(order.reduce(merge, NO_SLOTS), 0)]).toEqual(expected);
      }
    };
    fc.assert(fc.property(fc.array(ballots, { maxLength: 5 }), run), SEEDED);
  });

  test('stops at two values for one ballot and slot', () => {
    const merged = withInstances(NO_SLOTS, [instance(1)]);
    expect(() => merge(merged, [instance(1, 1, 99)])).toThrow(InvariantError);
  });
});

test('a quorum is more than half of the voters, each counted once', () => {
  const run = (voters, replies) => {
    const members = voters.map((voter, id) => ({ id, address: '', voter }));
    const valid = new Set(replies.filter((id) => voters[id]));
    expect(isQuorum({ version: 0, members }, replies.reduce(withVote, []))).toBe(
      valid.size > voters.filter(Boolean).length / 2,
    );
  };
  const voters = fc.array(fc.boolean(), { maxLength: 16, size: 'max' });
  fc.assert(fc.property(voters, fc.array(fc.nat(17), { maxLength: 30, size: 'max' }), run), SEEDED);
});

test('ballots order by round and then owner, beyond 32 bits and for seat 15', () => {
  const ballot = ballotOf(2 ** 32, 15);
  expect([roundOf(ballot), ownerOf(ballot)]).toEqual([2 ** 32, 15]);
  expect(ballot).toBeGreaterThan(ballotOf(2 ** 32, 14));
  expect(nextBallot(ballot, 0)).toBeGreaterThan(ballot);
  expect(formatBallot(ballotOf(3, 17))).toBe('3.1');
});
