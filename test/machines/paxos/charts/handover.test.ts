import { test } from 'vitest';
import { NO_BALLOT } from '../../../../machines/paxos/ballot.ts';
import { handover } from '../../../../machines/paxos/handover/chart.ts';
import type { HandoverContext } from '../../../../machines/paxos/handover/context.ts';
import { FOUNDERS } from '../../../../runtime/explorer/bounds.ts';
import { A, A1, B, B1, C, C2, TIMED } from './fixtures.ts';
import { type Claim, expectTraversal } from './traverse.ts';

const ALL = [A, B, C];
const LEADING = {
  ballot: A1,
  leader: A1,
  reachable: true,
  membership: FOUNDERS,
  staying: ALL,
  answering: ALL,
  caughtUp: ALL,
  roundTripMs: 0,
};

const NEWS = [
  {},
  { caughtUp: [A] },
  { staying: [A, B], caughtUp: [A, B] },
  { staying: [C] },
  { ballot: NO_BALLOT, leader: C2, reachable: false, caughtUp: [] },
  { ballot: NO_BALLOT, leader: C2, caughtUp: [] },
  { ballot: NO_BALLOT, leader: C2, caughtUp: [], staying: [A] },
];

type Holds = (context: HandoverContext) => unknown;
const isSucceeded: Holds = ({ assessment }) => assessment.leader === C2 && assessment.reachable;
const isAlone: Holds = ({ assessment }) => assessment.staying.length === 1;

const releases = (why: Holds): Claim<HandoverContext> => ({
  to: 'ending',
  sends: ['hold'],
  holds: ({ before, sent }) => sent('hold')[0]?.held === false && why(before),
});

const asks: Claim<HandoverContext> = {
  to: 'holding.transferring',
  sends: ['handingOver', 'takeOver'],
  holds: ({ before, sent }) =>
    sent('takeOver').every(({ to, ballot }) => to === before.successor && ballot === A1),
};

const retires: Claim<HandoverContext> = {
  to: 'retired',
  sends: ['retired'],
  holds: ({ before }) => before.isRetiring,
};

test('the handover', () => {
  expectTraversal(handover, {
    input: { ...TIMED, membership: FOUNDERS },
    view: (context) => context,
    events: () => [
      ...NEWS.map((news) => ({ type: 'assessed', ...LEADING, ...news }) as const),
      ...[A1, B1].map((ballot) => ({ type: 'handOver', from: B, ballot, successor: C }) as const),
      { type: 'retire' },
      { type: 'landed' },
    ],
    claims: {
      'anywhere: assessed': { holds: ({ after, event }) => after.assessment === event },
      'anywhere: retire': {
        sends: ['leaving'],
        holds: ({ after, sent }) =>
          after.isRetiring && `${sent('leaving').map(({ to }) => to)}` === `${[B, C]}`,
      },
      'idle: handOver [isForThisTerm]': {
        to: 'choosing',
        holds: ({ before, after }) =>
          before.assessment.ballot === A1 && after.ballot === A1 && after.successor === C,
      },
      'idle: always [isRetiringLeader]': {
        to: 'choosing',
        holds: ({ after }) => after.ballot === A1 && after.successor === undefined,
      },
      'idle: always [isRetiring]': retires,
      'choosing: always [isDeposed]': {
        to: 'ending',
        holds: ({ before }) => before.assessment.ballot === NO_BALLOT,
      },
      'choosing: always [isFutile]': { to: 'ending', holds: ({ before }) => isAlone(before) },
      'choosing: always [hasCandidate]': {
        to: 'holding.draining',
        sends: ['hold'],
        holds: ({ before, after, sent }) =>
          sent('hold')[0]?.held &&
          after.successor === (before.successor ?? B) &&
          after.assessment.caughtUp.includes(after.successor),
      },
      'choosing: after choiceTimeout': { to: 'ending' },
      'holding: always [isSucceeded]': releases(isSucceeded),
      'holding: always [isSuccessorGone]': releases(
        ({ assessment, successor = A }) => !assessment.staying.includes(successor),
      ),
      'holding.draining: landed': asks,
      'holding.draining: always [isFutile]': asks,
      'holding.draining: after landingTimeout': asks,
      'holding.transferring: after successionTimeout': releases((context) => !isSucceeded(context)),
      'ending: always [mustRedirect]': {
        to: 'redirecting',
        holds: ({ before }) => before.isRetiring && isSucceeded(before),
      },
      'ending: always [isRetiring]': retires,
      'ending: always': {
        to: 'idle',
        holds: ({ after }) => after.ballot === NO_BALLOT && after.successor === undefined,
      },
      'redirecting: always [isFutile]': retires,
      'redirecting: after redirectTime': retires,
    },
  });
});
