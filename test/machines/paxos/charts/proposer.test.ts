import { test } from 'vitest';
import { NO_BALLOT } from '../../../../machines/paxos/ballot.ts';
import { NOOP } from '../../../../machines/paxos/instance.ts';
import type { Inbox } from '../../../../machines/paxos/messages.ts';
import { proposer } from '../../../../machines/paxos/proposer/chart.ts';
import {
  MAX_READS_IN_FLIGHT,
  MAX_REPLAYS_IN_FLIGHT,
  type ProposerContext,
} from '../../../../machines/paxos/proposer/context.ts';
import { FOUNDERS } from '../../../../runtime/explorer/bounds.ts';
import { A, A1, B, B1, batch, instance, TIMED } from './fixtures.ts';
import { type Claim, expectTraversal } from './traverse.ts';

type Event = Inbox['proposer'];

const refuses = (reason: string): Claim<ProposerContext> => ({
  sends: ['refused'],
  holds: ({ before, after, event, sent }) =>
    after === before &&
    sent('refused')[0]?.reason === reason &&
    sent('refused')[0]?.id === event.id,
});

/** A slot is sent again, to the peers that have not voted, once it has waited a whole interval. */
const resends = (state: string): Claim<ProposerContext> => ({
  to: `leading.${state}`,
  sends: ['accept?', 'confirm?'],
  holds: ({ before, after, sent }) =>
    sent('accept').length ===
      before.inFlight.reduce(
        (sum, { overdue, votes }) => sum + (overdue ? 3 - votes.length : 0),
        0,
      ) &&
    sent('confirm').length === (before.reads.length > 0 ? 3 : 0) &&
    after.inFlight.every(({ overdue }) => overdue),
});

const elected = (...slots: number[]): Event => ({
  type: 'elected',
  ballot: A1,
  lastCommitted: 0,
  membership: FOUNDERS,
  instances: slots.map((index) => instance(index, 1)),
});

const read: Event = { type: 'read', from: B, ballot: A1, id: 5 };
const propose: Event = { type: 'propose', from: B, ballot: A1, id: 6, value: batch(6, A1) };
const votes: Event[] = [
  { type: 'accepted', from: A, ballot: A1, index: 1 },
  { type: 'accepted', from: B, ballot: A1, index: 1 },
  { type: 'accepted', from: B, ballot: B1, index: 1 },
];

function events({ reads, lastIndex }: ProposerContext): Event[] {
  // These two long paths, to the limits on reads and on replays, are walked without detours.
  if (reads.length > 1) return [read];
  if (lastIndex > MAX_REPLAYS_IN_FLIGHT) return votes;
  return [
    elected(),
    elected(2),
    elected(1, MAX_REPLAYS_IN_FLIGHT + 1),
    { type: 'deposed' },
    ...(lastIndex === 0 ? [propose] : []),
    ...(lastIndex === 0 || reads.length === 0 ? [read] : []),
    { ...propose, ballot: B1 } as Event,
    { ...propose, value: { kind: 'membership', membership: FOUNDERS } } as Event,
    { ...read, ballot: B1 } as Event,
    ...votes,
    { type: 'confirmed', from: A, ballot: A1, round: 1 },
    { type: 'confirmed', from: B, ballot: A1, round: 1 },
    { type: 'confirmed', from: B, ballot: B1, round: 1 },
  ];
}

test('the proposer', () => {
  expectTraversal(proposer, {
    input: TIMED,
    events,
    view: ({ lastCommitted, lastIndex, inFlight: [first], reads }) =>
      reads.length > 1
        ? reads.length
        : [lastCommitted, lastIndex, first?.votes, first?.overdue, reads],
    claims: {
      'idle: elected': {
        to: 'leading.replaying',
        holds: ({ after, event }) =>
          after.ballot === A1 && after.lastIndex === (event.instances.at(-1)?.index ?? 0),
      },
      'idle: propose': refuses('not-leader'),
      'idle: read': refuses('not-leader'),
      'leading: deposed': {
        to: 'idle',
        holds: ({ after }) =>
          after.ballot === NO_BALLOT && after.inFlight.length + after.reads.length === 0,
      },
      'leading: propose [isForOtherBallot]': refuses('not-leader'),
      'leading: propose [hasRoom]': {
        sends: ['accept'],
        holds: ({ before, event, sent }) =>
          sent('accept').length === 3 &&
          sent('accept').every(
            ({ index, value }) => index === before.lastIndex + 1 && value === event.value,
          ),
      },
      'leading: propose': refuses('busy'),
      'leading: accepted [isAwaited]': {
        sends: ['chosen?'],
        holds: ({ before, after, event, sent }) => {
          const isChosen = before.inFlight[0]?.votes.some((voter) => voter !== event.from) === true;
          const isTold = sent('chosen').some(({ to }) => to === A);
          return (
            event.ballot === A1 && after.lastCommitted === (isChosen ? 1 : 0) && isTold === isChosen
          );
        },
      },
      'leading: read [isForOtherBallot]': refuses('not-leader'),
      'leading: read [hasRoomToRead]': {
        sends: ['confirm'],
        holds: ({ before, after, sent }) =>
          after.reads.at(-1)?.index === before.lastIndex &&
          sent('confirm')[0]?.round === before.round + 1,
      },
      'leading: read': {
        sends: ['refused'],
        holds: ({ after, sent }) =>
          after.reads.length === MAX_READS_IN_FLIGHT && sent('refused')[0]?.reason === 'busy',
      },
      'leading: confirmed [isForThisBallot]': {
        holds: ({ after, event }) =>
          event.ballot === A1 &&
          after.reads.every(({ round, votes }) => votes.includes(event.from) === (round === 1)),
      },
      'leading: always [hasReadyReads]': {
        sends: ['chosen', 'readable'],
        holds: ({ before, after, sent }) =>
          before.reads[0]?.votes.length === 2 &&
          after.reads.length === 0 &&
          sent('readable')[0]?.index <= before.lastCommitted,
      },
      'leading.replaying: always [isReplayed]': {
        to: 'leading.steady',
        holds: ({ before, after }) =>
          before.lastReplayed === before.lastIndex && after.merged.length === 0,
      },
      'leading.replaying: always [canReplay]': {
        sends: ['accept'],
        holds: ({ before, after, sent }) => {
          const index = before.lastReplayed + 1;
          const value = before.merged.find((recovered) => recovered.index === index)?.value ?? NOOP;
          return (
            after.inFlight.length <= MAX_REPLAYS_IN_FLIGHT &&
            sent('accept').every(
              (accept) => accept.index === index && accept.value === value && accept.ballot === A1,
            )
          );
        },
      },
      'leading.replaying: after resendInterval': resends('replaying'),
      'leading.steady.announced: always [hasNews]': { to: 'leading.steady.unannounced' },
      'leading.steady.unannounced: after announceDelay': {
        to: 'leading.steady.announced',
        sends: ['chosen'],
        holds: ({ after, sent }) =>
          after.lastAnnounced === 1 &&
          sent('chosen').length === 2 &&
          sent('chosen').every(({ to, lastCommitted }) => to !== A && lastCommitted === 1),
      },
      'leading.steady: after resendInterval': resends('steady'),
    },
  });
});
