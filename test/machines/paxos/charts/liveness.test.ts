import { expect, test } from 'vitest';
import { NO_BALLOT } from '../../../../machines/paxos/ballot.ts';
import { MAX_SILENCE } from '../../../../machines/paxos/commit-loop/heartbeat.ts';
import { firstCheckpoint } from '../../../../machines/paxos/durable.ts';
import { assess, MAX_LAG_HEARTBEATS } from '../../../../machines/paxos/liveness/assessment.ts';
import { liveness } from '../../../../machines/paxos/liveness/chart.ts';
import { type LivenessContext, NO_TERM } from '../../../../machines/paxos/liveness/context.ts';
import { REPORTS_PER_INQUIRY } from '../../../../machines/paxos/liveness/tracking.ts';
import type { Inbox } from '../../../../machines/paxos/messages.ts';
import { FOUNDERS, membershipOf } from '../../../../runtime/explorer/bounds.ts';
import { A, A1, B, B1, C, TIMED } from './fixtures.ts';
import { expectTraversal, type Taken } from './traverse.ts';

const CHANGED = membershipOf('ABCd', 1);

/** B has saved less than it has committed, and C is silent. */
const PEERS = [
  { id: A, lastCommitted: 5, lastExecuted: 5, silence: 0 },
  { id: B, lastCommitted: 5, lastExecuted: 4, silence: 0 },
  { id: C, lastCommitted: 0, lastExecuted: 0, silence: MAX_SILENCE },
];

const LINKS = [{ id: B, version: 2, roundTripMs: 30 }];

function events({ heartbeat }: LivenessContext): Inbox['liveness'][] {
  const early: Inbox['liveness'][] = [
    { type: 'leadership', role: 'leader', leader: A1, reachable: true },
    { type: 'reconfigured', membership: CHANGED, index: 5 },
    { type: 'restored', checkpoint: { ...firstCheckpoint(CHANGED), lastExecuted: 5 } },
    { type: 'inquire', from: B, id: 7 },
    { type: 'leaving', from: B },
    { type: 'linked', links: LINKS },
  ];
  return [
    { type: 'leadership', role: 'follower', leader: B1, reachable: true },
    ...(heartbeat <= REPORTS_PER_INQUIRY ? [{ type: 'progress', peers: PEERS } as const] : []),
    ...(heartbeat === 0 ? early : []),
  ];
}

const tellsBoth = ({ after, sent }: Taken<LivenessContext>) =>
  sent('assessed').length === 2 &&
  sent('assessed').every(
    ({ ballot, membership }) => ballot === after.ballot && membership === after.membership,
  );

test('liveness', () => {
  expectTraversal(liveness, {
    input: { ...TIMED, membership: FOUNDERS },
    events,
    view: (context) => context,
    claims: {
      'anywhere: leadership [leads]': {
        to: 'leading',
        sends: ['assessed'],
        holds: (taken) =>
          tellsBoth(taken) && taken.after.ballot === A1 && taken.after.leaving.length === 0,
      },
      'anywhere: leadership': {
        to: 'following',
        sends: ['assessed'],
        holds: (taken) => {
          const { ballot, peers, inquiries, leaving } = taken.after;
          return (
            tellsBoth(taken) &&
            ballot === NO_BALLOT &&
            peers.length + inquiries.length === 0 &&
            leaving === taken.before.leaving
          );
        },
      },
      'anywhere: linked': {
        sends: ['assessed'],
        holds: (taken) => tellsBoth(taken) && taken.after.links === LINKS,
      },
      'anywhere: reconfigured': {
        sends: ['flush', 'assessed'],
        holds: (taken) =>
          tellsBoth(taken) && taken.after.membership === CHANGED && taken.after.changedAt === 5,
      },
      'anywhere: restored': {
        sends: ['assessed'],
        holds: (taken) =>
          tellsBoth(taken) && taken.after.membership === CHANGED && taken.after.changedAt === 5,
      },
      'leading: progress': {
        sends: ['assessed', 'livenessReport?'],
        holds: ({ before, after: { heartbeat, changedAt }, sent }) => {
          const [{ staying, answering }] = sent('assessed');
          const [report] = sent('livenessReport');
          const isLeaving = before.leaving.length > 0 && heartbeat <= MAX_SILENCE;
          return (
            !staying.includes(C) &&
            staying.includes(B) !== isLeaving &&
            answering.includes(B) === (heartbeat > 1 && !isLeaving) &&
            Boolean(report) === (before.inquiries.length > 0 && heartbeat <= REPORTS_PER_INQUIRY) &&
            (!report || report.saved.join() === (changedAt > 0 ? [A] : [A, B, C]).join())
          );
        },
      },
      'leading: leaving': {
        sends: ['assessed'],
        holds: ({ after, sent }) =>
          after.leaving.length === 1 && !sent('assessed')[0]?.staying.includes(B),
      },
      'leading: inquire': {
        sends: ['livenessReport'],
        holds: ({ after, sent }) =>
          after.inquiries.length === 1 &&
          sent('livenessReport').every(({ to, id }) => to === B && id === 7),
      },
    },
  });
});

test.each([
  ['one is near and one is far', [99, 70], [A, B]],
  ['both are far', [70, 70], [A, B, C]],
  ['one trails the other', [70, 50], [A, B]],
  ['both are far behind', [20, 20], [A]],
])('who has caught up, when %s', (_, followers, caughtUp) => {
  const peers = [99, ...followers].map((lastCommitted, id) => ({
    id,
    lastCommitted,
    lastExecuted: 0,
    silence: 0,
  }));
  const marks = Array.from({ length: MAX_LAG_HEARTBEATS }, (_, n) => 29 + 10 * n);
  const term = { ...NO_TERM, ballot: A1, heartbeat: 20, peers, before: peers, marks };
  const context = {
    ...term,
    ...TIMED,
    links: [],
    membership: FOUNDERS,
    changedAt: 0,
    leader: A1,
    reachable: true,
    leaving: [],
  };
  expect(assess(context).caughtUp).toEqual(caughtUp);
});
