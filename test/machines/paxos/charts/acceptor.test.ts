import { test } from 'vitest';
import { acceptor } from '../../../../machines/paxos/acceptor/chart.ts';
import type { AcceptorContext } from '../../../../machines/paxos/acceptor/context.ts';
import { EMPTY_RECORD, firstCheckpoint } from '../../../../machines/paxos/durable.ts';
import type { Inbox } from '../../../../machines/paxos/messages.ts';
import { instanceAt } from '../../../../machines/paxos/slots.ts';
import { FOUNDERS } from '../../../../runtime/explorer/bounds.ts';
import { A, B, B1, batch, C2, instance } from './fixtures.ts';
import { type Claim, expectTraversal, type Taken } from './traverse.ts';

type Step = Taken<AcceptorContext>;

/** Every request that carries a ballot is refused below the promise, and raises it from above. */
function byBallot(
  type: string,
  { sends = [], holds }: Required<Pick<Claim<AcceptorContext>, 'sends' | 'holds'>>,
): Record<string, Claim<AcceptorContext>> {
  const isPromised = (step: Step) => step.after.promised === step.event.ballot && holds(step);
  return {
    [`serving: ${type} [isStale]`]: {
      sends: ['reject'],
      holds: ({ before, after, event, sent }) =>
        after === before &&
        event.ballot < before.promised &&
        sent('reject')[0]?.ballot === before.promised,
    },
    [`serving: ${type} [isHigher]`]: {
      sends: ['raised', ...sends],
      holds: (step) => step.event.ballot > step.before.promised && isPromised(step),
    },
    [`serving: ${type}`]: {
      sends,
      holds: (step) => step.event.ballot === step.before.promised && isPromised(step),
    },
  };
}

const holdsReply = (type: string, { before, after }: Step) =>
  after.held.length === before.held.length + 1 && after.held.at(-1)?.message.type === type;

function commitsOnlyAtBallot({ before, after, event, sent }: Step): boolean {
  const isNews =
    before.log.lastCommitted === 0 && instanceAt(before.log.slots, 1)?.ballot === event.ballot;
  const committed = isNews ? 1 : 0;
  return (
    after.log.lastCommitted === before.log.lastCommitted + committed &&
    sent('execute').length === committed
  );
}

const linesUp = ({ after, event }: Step) =>
  after.log.lastExecuted >= event.checkpoint.lastExecuted &&
  after.promised >= event.checkpoint.ballot;

function events({ log, held }: AcceptorContext): Inbox['acceptor'][] {
  const start = firstCheckpoint(FOUNDERS);
  const saved = { lastExecuted: log.lastCommitted };
  const requests = [B1, C2].flatMap((ballot): Inbox['acceptor'][] => [
    { type: 'prepare', from: B, ballot, index: 1 },
    { type: 'accept', from: B, ballot, index: 1, value: batch(1, B1) },
    { type: 'commit', from: B, ballot, lastCommitted: 1, globalLastExecuted: log.lastExecuted },
    { type: 'chosen', from: B, ballot, lastCommitted: 1 },
    { type: 'confirm', from: B, ballot, round: 3 },
    { type: 'learn', from: B, ballot, instances: [instance(1, B1)], more: false },
  ]);
  return [
    ...(held.length === 0 ? requests : []),
    { type: 'fetch', from: B, index: 1 },
    { type: 'survey', replyTo: 'commitLoop' },
    { type: 'stalled', isStalled: true },
    { type: 'synced' },
    { type: 'saved', ...saved },
    { type: 'archived', lastExecuted: 4 },
    { type: 'restored', checkpoint: log.trimmed === 0 ? start : { ...start, ...saved } },
    { type: 'restored', checkpoint: { ...start, lastExecuted: 1, ballot: C2 } },
  ];
}

test('the acceptor', () => {
  expectTraversal(acceptor, {
    input: { self: A, recovered: EMPTY_RECORD, policy: { trim: 'adaptive', maxLogBytes: 2 ** 30 } },
    events,
    view: ({ promised, log, held }) => [
      promised,
      log.trimmed,
      log.lastExecuted,
      log.lastCommitted,
      instanceAt(log.slots, 1)?.ballot,
      held.length,
    ],
    claims: {
      'recovering: restored': {
        to: 'serving.synced',
        sends: ['position', 'raised?'],
        holds: linesUp,
      },
      ...byBallot('prepare', {
        sends: ['behind?'],
        holds: (step) =>
          step.before.log.trimmed > 0
            ? step.sent('behind').length === 1 && step.after.held.length === 0
            : holdsReply('promise', step),
      }),
      ...byBallot('accept', {
        sends: [],
        holds: (step) =>
          holdsReply('accepted', step) &&
          (step.before.log.lastCommitted > 0 ||
          instanceAt(step.before.log.slots, 1)?.ballot === step.event.ballot
            ? step.after.log === step.before.log
            : step.after.unwritten.at(-1)?.ballot === step.event.ballot),
      }),
      ...byBallot('commit', {
        sends: ['heard', 'committed', 'position', 'execute?', 'fetch?'],
        holds: (step) =>
          commitsOnlyAtBallot(step) &&
          step.after.log.trimmed === step.event.globalLastExecuted &&
          (step.after.log.lastCommitted === 0 || step.sent('fetch').length === 0),
      }),
      ...byBallot('chosen', { sends: ['execute?'], holds: commitsOnlyAtBallot }),
      ...byBallot('confirm', {
        sends: ['confirmed'],
        holds: ({ sent }) => sent('confirmed')[0]?.round === 3,
      }),
      ...byBallot('learn', {
        sends: ['execute?'],
        holds: ({ before, after, sent }) =>
          after.log.lastCommitted === 1 && sent('execute').length === 1 - before.log.lastCommitted,
      }),
      'serving: fetch': {
        sends: ['learn?', 'behind?'],
        holds: ({ before: { log }, sent }) =>
          sent('behind').length === log.trimmed &&
          sent('learn').length === log.lastCommitted - log.trimmed,
      },
      'serving: survey': {
        sends: ['position'],
        holds: ({ before, sent }) =>
          sent('position')[0]?.promised === before.promised &&
          sent('position')[0]?.lastCommitted === before.log.lastCommitted,
      },
      'serving: stalled': { holds: ({ after }) => after.isStalled && after.abstentions === 0 },
      'serving: saved': {
        holds: ({ after, event }) => after.log.lastExecuted === event.lastExecuted,
      },
      'serving: archived': {
        holds: ({ before, after }) => after.lastArchived === 4 && after.log === before.log,
      },
      'serving: restored': { sends: ['position', 'raised?', 'execute?'], holds: linesUp },
      'serving.synced: always [hasWrites]': {
        to: 'serving.syncing',
        sends: ['write'],
        holds: ({ before, after, sent }) =>
          sent('write')[0]?.record.promised === before.promised &&
          sent('write')[0]?.record.instances === before.unwritten &&
          after.syncing === before.held,
      },
      'serving.syncing: synced': {
        to: 'serving.synced',
        sends: ['promise?', 'accepted?'],
        holds: ({ before, after, sent }) =>
          sent('promise').length + sent('accepted').length === before.syncing.length &&
          after.held === before.held,
      },
    },
  });
});
