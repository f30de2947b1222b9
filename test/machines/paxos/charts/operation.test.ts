import { test } from 'vitest';
import { noAssessment } from '../../../../machines/paxos/liveness/assessment.ts';
import type { Inbox } from '../../../../machines/paxos/messages.ts';
import { operation } from '../../../../machines/paxos/operation/chart.ts';
import type { OperationContext } from '../../../../machines/paxos/operation/context.ts';
import { MAX_OPERATIONS, type Task } from '../../../../machines/paxos/operation/outcomes.ts';
import { FOUNDERS, membershipOf } from '../../../../runtime/explorer/bounds.ts';
import { A, B, B1, C, C2, position, TIMED } from './fixtures.ts';
import { type Claim, expectTraversal, type Taken } from './traverse.ts';

const ALL = [A, B, C];
const REMOVE_C: Task = { kind: 'remove', id: C };
const NO_CHANGE: Task = { kind: 'promote', id: B };
const TASKS: Task[] = [
  REMOVE_C,
  NO_CHANGE,
  { kind: 'remove', id: B },
  { kind: 'remove', id: 7 },
  { kind: 'handOver', to: C },
];

/** B leads. Then: the last change is unsaved; C leads; ours is chosen; another is; two are. */
const NEWS = [
  {},
  { saved: [] },
  { ballot: C2, from: C },
  { membership: membershipOf('AB', 1), saved: [B] },
  { membership: membershipOf('AB', 1) },
  { membership: membershipOf('ABCd', 1) },
  { membership: membershipOf('ABCd', 2) },
];

function events(context: OperationContext): Inbox['operation'][] {
  const { queue, inquiry: id = 0, report, lastHeartbeat, proposals, plan, clientAddress } = context;
  const ask = (task: Task) => ({ type: 'operate', ticket: queue.length, task }) as const;
  const assessed = { type: 'assessed', ...noAssessment(FOUNDERS) } as const;
  if (clientAddress) return [position({})];
  if (queue.length === 0) {
    return [
      ...TASKS.map(ask),
      assessed,
      { type: 'advertise', clientAddress: 'a:9' },
      { type: 'retire' },
    ];
  }
  if (queue.length > 1) return [ask(NO_CHANGE), { type: 'retire' }];
  const heartbeat = Math.min(lastHeartbeat + 2, 6);
  const usual = {
    from: B,
    id,
    ballot: B1,
    heartbeat,
    membership: FOUNDERS,
    answering: ALL,
    caughtUp: ALL,
    saved: ALL,
  };
  return [
    ...NEWS.slice(0, plan ? undefined : 3).map(
      (news) => ({ type: 'livenessReport', ...usual, ...news }) as const,
    ),
    ...proposals.map((id) => ({ type: 'refused', from: B, id, reason: 'busy' }) as const),
    ...(!report && queue[0]?.task === NO_CHANGE ? [ask(NO_CHANGE)] : []),
    { ...assessed, leader: B1, reachable: true },
    { type: 'retire' },
  ];
}

function view({ queue, report, lastHeartbeat, proposals, plan, clientAddress }: OperationContext) {
  const [first] = queue;
  const isTimed =
    first?.task === REMOVE_C && (!report || (lastHeartbeat === 4 && report.ballot === B1));
  const news = report && [report.ballot, report.membership, report.saved];
  const open = Math.min(proposals.length, 2);
  return [
    first?.task,
    queue.length,
    isTimed && first.ticksLeft,
    news,
    lastHeartbeat,
    open,
    plan?.membership.version,
    clientAddress,
  ];
}

const outcomeOf = ({ sent }: Taken<OperationContext>) => sent('concluded')[0]?.outcome;
const isInDoubt = ({ proposals, isChosen }: OperationContext) => proposals.length > 0 || isChosen;

/** It answers the first request, and keeps nothing of it. */
const concludes = (
  holds: NonNullable<Claim<OperationContext>['holds']>,
): Claim<OperationContext> => ({
  to: 'busy.request.starting',
  sends: ['concluded'],
  holds: (taken) =>
    taken.after.queue.length === taken.before.queue.length - 1 &&
    !taken.after.report &&
    !isInDoubt(taken.after) &&
    holds(taken),
});

/** It fails with this code, unless that would deny what may yet happen. */
const fails = (taken: Taken<OperationContext>, code: string) =>
  outcomeOf(taken).code === (isInDoubt(taken.before) ? 'unknown' : code);

const asksAll = ({ after, sent }: Taken<OperationContext>) =>
  sent('inquire').length === ALL.length && sent('inquire').every(({ id }) => id === after.inquiry);

test('the operation', () => {
  expectTraversal(operation, {
    input: { ...TIMED, membership: FOUNDERS, firstId: 100 },
    events,
    view,
    claims: {
      'anywhere: operate [fits]': {
        holds: ({ after, event }) => after.queue.at(-1)?.task === event.task,
      },
      'anywhere: operate': {
        sends: ['concluded'],
        holds: (taken) =>
          taken.after.queue.length === MAX_OPERATIONS && outcomeOf(taken).code === 'overloaded',
      },
      'anywhere: assessed': { holds: ({ after, event }) => after.assessment === event },
      'anywhere: advertise': { holds: ({ after }) => after.clientAddress === 'a:9' },
      'anywhere: retire': {
        to: 'retired',
        sends: ['concluded?'],
        holds: (taken) =>
          taken.after.queue.length === 0 &&
          taken.sent('concluded').length === taken.before.queue.length &&
          (taken.before.queue.length === 0 || fails(taken, 'stopping')),
      },
      'idle: position [hasAutomaticTasks]': {
        holds: ({ after }) => after.queue[0]?.task.kind === 'update',
      },
      'idle: always [hasRequests]': { to: 'busy.request.starting' },
      'busy: assessed [hasNewLeader]': { sends: ['inquire'], holds: asksAll },
      'busy: always [isQueueEmpty]': { to: 'idle' },
      'busy.request: livenessReport [isCurrent]': {
        holds: ({ before, after, event }) =>
          after.report === event &&
          event.ballot >= (before.report?.ballot ?? 0) &&
          (after.isChosen ||
            after.isDue ===
              (event.ballot === before.report?.ballot && event.heartbeat > before.lastHeartbeat)),
      },
      'busy.request: refused [isOwnProposal]': {
        holds: ({ before, after, event }) =>
          after.proposals.length === before.proposals.length - 1 &&
          !after.proposals.includes(event.id),
      },
      'busy.request: always [isExpired]': concludes((taken) =>
        fails(taken, taken.before.obstacle.code),
      ),
      'busy.request.starting: always [hasTimeLeft]': {
        to: 'busy.request.waiting',
        sends: ['inquire'],
        holds: (taken) => asksAll(taken) && taken.after.nextId > (taken.after.inquiry ?? Infinity),
      },
      'busy.request.waiting: always [isHandedOver]': concludes(
        (taken) => outcomeOf(taken).result === C,
      ),
      'busy.request.waiting: always [isInEffect]': {
        to: 'busy.request.chosen',
        holds: ({ after }) =>
          after.isChosen &&
          !after.report?.membership.members.some(({ id }) => id === after.plan?.member.id),
      },
      'busy.request.waiting: always [mayBeUndone]': concludes(
        (taken) =>
          taken.before.report?.membership.version === 2 && outcomeOf(taken).code === 'unknown',
      ),
      'busy.request.waiting: always [isOvertaken]': {
        holds: ({ before, after }) =>
          !after.plan &&
          after.proposals.length === 0 &&
          (before.proposals.length === 0 ||
            before.report?.membership.version === before.plan?.membership.version),
      },
      'busy.request.waiting: always [isDue]': { to: 'busy.request.deciding' },
      'busy.request.deciding: always [isRefused]': concludes((taken) =>
        fails(taken, 'no-such-member'),
      ),
      'busy.request.deciding: always [changesNothing]': concludes(
        (taken) =>
          taken.before.queue[0]?.task === NO_CHANGE &&
          taken.before.report?.saved.length &&
          outcomeOf(taken).ok,
      ),
      'busy.request.deciding: always [needsNewLeader]': {
        to: 'busy.request.waiting',
        sends: ['handOver'],
        holds: ({ after, sent }) => {
          const [request] = sent('handOver');
          return (
            !after.isDue && request?.to === after.report?.from && request?.successor !== request?.to
          );
        },
      },
      'busy.request.deciding: always [mayPropose]': {
        to: 'busy.request.waiting',
        sends: ['propose'],
        holds: ({ before, after, sent }) => {
          const [{ id, value }] = sent('propose');
          return (
            !after.isDue &&
            before.report?.saved.length &&
            value.membership.version === before.report.membership.version + 1 &&
            value.membership.version >= (before.plan?.membership.version ?? 0) &&
            after.proposals.join() === [...before.proposals, id].join() &&
            after.nextId > id
          );
        },
      },
      'busy.request.deciding: always': {
        to: 'busy.request.waiting',
        holds: ({ after }) => !after.isDue && after.obstacle.code === 'not-ready',
      },
      'busy.request.chosen: always [isSaved]': concludes(
        (taken) =>
          taken.before.report?.saved === ALL && outcomeOf(taken).result.membership.version > 0,
      ),
      'busy.inquiry.listening: livenessReport [isCurrent]': {},
      'busy.inquiry.listening: after silence': { sends: ['inquire'], holds: asksAll },
      'busy.deadline.running: after tick': {
        holds: ({ before, after }) =>
          after.queue.every(({ ticksLeft }, n) => ticksLeft === before.queue[n].ticksLeft - 1),
      },
      'retired: operate': {
        sends: ['concluded'],
        holds: (taken) => taken.after.queue.length === 0 && outcomeOf(taken).code === 'stopping',
      },
    },
  });
});
