import { test } from 'vitest';
import { featureLevelOf, firstCheckpoint } from '../../../../machines/paxos/durable.ts';
import { executor } from '../../../../machines/paxos/executor/chart.ts';
import type { ExecutorContext } from '../../../../machines/paxos/executor/context.ts';
import { NOOP, type Value } from '../../../../machines/paxos/instance.ts';
import type { Inbox } from '../../../../machines/paxos/messages.ts';
import { FOUNDERS, membershipOf } from '../../../../runtime/explorer/bounds.ts';
import { A, B, B1, C2, instance } from './fixtures.ts';
import { type Claim, expectTraversal } from './traverse.ts';

const START = firstCheckpoint(FOUNDERS);
const LARGE_BYTES = 16 * 1024 * 1024;

const upgrade = (membershipVersion: number): Value => ({
  kind: 'upgrade',
  featureLevel: 2,
  membershipVersion,
});
const CHANGE: Value = { kind: 'membership', membership: membershipOf('AB', 1) };
const slot = (index: number, value: Value) => ({ index, ballot: C2, value });

/**
 * The second slot's batch was made for an earlier leader than the first's, so it is void. Its
 * upgrades may be repeats, or for a membership that has gone or has not come.
 */
const SLOTS = [
  [instance(1, C2), instance(1, C2, LARGE_BYTES), slot(1, upgrade(0)), slot(1, CHANGE)],
  [instance(2, B1), instance(2, B1, LARGE_BYTES), slot(2, upgrade(0)), slot(2, upgrade(1))],
];

const saves: Claim<ExecutorContext> = {
  to: 'checkpoint.saving.keepingUp',
  sends: ['save'],
  holds: ({ before, after, sent }) =>
    sent('save')[0]?.checkpoint === before.checkpoint &&
    after.unsavedBytes === 0 &&
    !after.isHurried &&
    after.lastSaved === before.lastSaved,
};

function events({ checkpoint: { lastExecuted }, reads }: ExecutorContext): Inbox['executor'][] {
  return [
    ...SLOTS.slice(0, lastExecuted + 1)
      .flat()
      .map((instance) => ({ type: 'execute', instance }) as const),
    ...(reads.length === 0 ? [{ type: 'readable', from: B, id: 7, index: 1 } as const] : []),
    { type: 'saved', lastExecuted: 1 },
    { type: 'behind', from: B, trimmed: 1 },
    { type: 'downloaded', checkpoint: { ...START, lastExecuted: 1, ballot: C2, fence: C2 } },
    { type: 'downloadFailed' },
    { type: 'flush' },
  ];
}

test('the executor', () => {
  expectTraversal(executor, {
    input: { self: A, checkpoint: START },
    events,
    // Saves and snapshots are the same at every level and membership.
    view: (context) => {
      const { featureLevel, membership } = context.checkpoint;
      return featureLevel || membership.version > 0 ? context.checkpoint : context;
    },
    claims: {
      'execution: execute [isNew]': {
        sends: ['apply', 'reconfigured?', 'upgraded?'],
        holds: ({
          before: { checkpoint },
          after,
          event: {
            instance: { value },
          },
          sent,
        }) => {
          const isVoid = value.ballot === B1 && checkpoint.fence === C2;
          const level = featureLevelOf(checkpoint);
          const rises = level === 1 && value.membershipVersion === checkpoint.membership.version;
          return (
            after.checkpoint.lastExecuted === checkpoint.lastExecuted + 1 &&
            sent('apply')[0]?.value === (isVoid ? NOOP : value) &&
            sent('reconfigured').length === (value === CHANGE ? 2 : 0) &&
            sent('upgraded').length === (rises ? 2 : 0) &&
            featureLevelOf(after.checkpoint) === (rises ? 2 : level)
          );
        },
      },
      'execution: readable': { holds: ({ after }) => after.reads[0]?.id === 7 },
      'execution: always [hasServableReads]': {
        sends: ['serve'],
        holds: ({ before, after, sent }) =>
          before.checkpoint.lastExecuted >= 1 &&
          after.reads.length === 0 &&
          sent('serve')[0]?.id === 7,
      },
      'checkpoint.saved: always [hasUnsaved]': {
        to: 'checkpoint.unsaved',
        holds: ({ after }) => after.lastSaved < after.checkpoint.lastExecuted,
      },
      'checkpoint: flush': { holds: ({ after }) => after.isHurried },
      'checkpoint.unsaved: always [isSaveDue]': saves,
      'checkpoint.unsaved: after saveDelay': saves,
      'checkpoint.saving: saved': {
        to: 'checkpoint.saved',
        sends: ['saved', 'congestion?'],
        holds: ({ before, after, sent }) =>
          after.lastSaved === 1 &&
          sent('congestion')[0]?.congested ===
            (before.unsavedBytes >= LARGE_BYTES ? false : undefined),
      },
      'checkpoint.saving.keepingUp: always [hasMuchUnsaved]': {
        to: 'checkpoint.saving.congested',
        sends: ['congestion'],
        holds: ({ before, sent }) =>
          before.unsavedBytes >= LARGE_BYTES && sent('congestion')[0]?.congested,
      },
      'snapshot.idle: behind [isBehindTrim]': {
        to: 'snapshot.downloading',
        sends: ['download'],
        holds: ({ before, sent }) =>
          before.checkpoint.lastExecuted === 0 && sent('download')[0]?.source === B,
      },
      'snapshot.downloading: downloaded [isAhead]': {
        to: 'snapshot.idle',
        sends: ['install', 'restored', 'reconfigured'],
        holds: ({ before, after, event }) =>
          before.checkpoint.lastExecuted === 0 &&
          after.checkpoint === event.checkpoint &&
          after.lastSaved === 1,
      },
      'snapshot.downloading: downloaded': { to: 'snapshot.idle', sends: ['discard'] },
      'snapshot.downloading: downloadFailed': { to: 'snapshot.idle' },
    },
  });
});
