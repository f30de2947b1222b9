import { test } from 'vitest';
import { firstCheckpoint } from '../../../../machines/paxos/durable.ts';
import { executor } from '../../../../machines/paxos/executor/chart.ts';
import type { ExecutorContext } from '../../../../machines/paxos/executor/context.ts';
import { NOOP } from '../../../../machines/paxos/instance.ts';
import type { Inbox } from '../../../../machines/paxos/messages.ts';
import { FOUNDERS } from '../../../../runtime/explorer/bounds.ts';
import { A, B, B1, C2, instance } from './fixtures.ts';
import { type Claim, expectTraversal } from './traverse.ts';

const START = firstCheckpoint(FOUNDERS);
const LARGE_BYTES = 16 * 1024 * 1024;

/** The second slot's batch was made for an earlier leader than the first's, so it is void. */
const SLOTS = [
  [instance(1, C2), instance(1, C2, LARGE_BYTES)],
  [instance(2, B1), instance(2, B1, LARGE_BYTES)],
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
    view: (context) => context,
    claims: {
      'execution: execute [isNew]': {
        sends: ['apply'],
        holds: ({ before, after, event: { instance }, sent }) =>
          after.checkpoint.lastExecuted === before.checkpoint.lastExecuted + 1 &&
          sent('apply')[0]?.value === (instance.index === 1 ? instance.value : NOOP),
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
