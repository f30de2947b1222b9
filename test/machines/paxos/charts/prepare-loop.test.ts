import { test } from 'vitest';
import { NO_BALLOT, ownerOf } from '../../../../machines/paxos/ballot.ts';
import { prepareLoop } from '../../../../machines/paxos/prepare-loop/chart.ts';
import type { PrepareLoopContext } from '../../../../machines/paxos/prepare-loop/context.ts';
import { MAX_DEFERRALS } from '../../../../machines/paxos/prepare-loop/pre-vote.ts';
import { instanceAt } from '../../../../machines/paxos/slots.ts';
import { membershipOf } from '../../../../runtime/explorer/bounds.ts';
import { A, A1, B, B1, C, C2, instance, position, TIMED } from './fixtures.ts';
import { type Claim, expectTraversal, type Taken } from './traverse.ts';

type Step = Taken<PrepareLoopContext>;
type Says = Claim<PrepareLoopContext>;

const notes = ({ before, after, event }: Step) =>
  after.highestSeen === Math.max(before.highestSeen, event.ballot);

const forgets = ({ after, sent }: Step) =>
  after.leader === NO_BALLOT &&
  after.promises.length === 0 &&
  sent('leadership')[0]?.role === 'follower';

const answers = (leader: (context: PrepareLoopContext) => number): Says => ({
  sends: ['probed'],
  holds: ({ before, event, sent }) => {
    const [answer] = sent('probed');
    return (
      answer?.to === event.from &&
      answer?.attempt === event.attempt &&
      answer?.leader === leader(before)
    );
  },
});

const follows: Says = {
  to: 'follower.following',
  sends: ['leadership?'],
  holds: ({ after, event }) => after.leader === event.ballot && after.reachable,
};

const surveys: Says = { to: 'follower.surveying', sends: ['survey'] };

const probes = ({ before, after, sent }: Step) =>
  after.attempt === before.attempt + 1 && `${sent('probe').map(({ to }) => to)}` === `${B},${C}`;

/** The ballot is new and this peer's own, and its own acceptor is not asked yet. */
const prepares = ({ before, after, sent }: Step) =>
  after.ballot > before.highestSeen &&
  ownerOf(after.ballot) === A &&
  `${sent('prepare').map(({ to }) => to)}` === `${B},${C}` &&
  sent('prepare').every(({ index }) => index === after.lastCommitted + 1);

const elects: Says = { to: 'candidate.preparing.gathering', sends: ['prepare'], holds: prepares };

const merges = (state: string): Says => ({
  to: `candidate.preparing.${state}`,
  sends: ['prepare?'],
  holds: ({ before, after, event, sent }) =>
    event.ballot === before.ballot &&
    (event.instances.length === 0 || instanceAt(after.merged, 1) !== undefined) &&
    (event.more
      ? after.promises === before.promises && sent('prepare')[0]?.index === 2
      : after.promises.includes(event.from)),
});

const defeated: Says = { to: 'candidate.preparing.defeated' };
const outbid: Says = {
  ...defeated,
  holds: (step) => notes(step) && step.event.ballot > step.before.ballot,
};

const stepsDown = ({ after, sent }: Step) =>
  after.ballot === NO_BALLOT && sent('deposed').length === 2;

const yields: Says = {
  to: 'follower.waiting',
  sends: ['deposed', 'leadership'],
  holds: (step) =>
    stepsDown(step) &&
    step.event.ballot > step.before.ballot &&
    step.after.leader === step.event.ballot &&
    !step.after.reachable &&
    step.after.defeats === 1,
};

test('the prepare loop', () => {
  expectTraversal(prepareLoop, {
    input: TIMED,
    view: ({ ballot, leader, reached, leaderless, promises, asked, deferrals }) => [
      ballot === NO_BALLOT && deferrals,
      ballot > C2,
      leader,
      reached,
      leaderless,
      promises,
      asked,
    ],
    events: ({ attempt, ballot, asked }) => [
      { type: 'probe', from: B, attempt: 7 },
      { type: 'probed', from: B, attempt, leader: B1, ballot: B1 },
      { type: 'probed', from: C, attempt, leader: NO_BALLOT, ballot: NO_BALLOT },
      { type: 'probed', from: C, attempt: attempt - 1, leader: NO_BALLOT, ballot: NO_BALLOT },
      { type: 'promise', from: B, ballot, index: 1, instances: [instance(1, B1)], more: true },
      { type: 'promise', from: B, ballot, index: asked[B] ?? 1, instances: [], more: false },
      { type: 'promise', from: C, ballot: C2, index: 1, instances: [], more: false },
      { type: 'promise', from: A, ballot, index: 1, instances: [], more: false },
      { type: 'reject', from: B, ballot: C2 },
      { type: 'raised', ballot: A1 },
      { type: 'raised', ballot: C2 },
      { type: 'heard', ballot: A1 },
      { type: 'heard', ballot: B1 },
      { type: 'takeOver', from: B, ballot: B1 },
      { type: 'resign', ballot: A1 },
      { type: 'interval', commitIntervalMs: 400 },
      { type: 'linked', links: [{ id: B, version: 2, roundTripMs: 500 }] },
      { type: 'carryingPromise' },
      { type: 'soleVoter' },
      position({ promised: NO_BALLOT }),
      position({ membership: membershipOf('BCD', 1) }),
    ],
    claims: {
      'anywhere: probe': answers(() => NO_BALLOT),
      'anywhere: raised': { holds: notes },
      'anywhere: reject': { holds: notes },
      'anywhere: interval': { holds: ({ after }) => after.currentIntervalMs === 400 },
      'anywhere: linked': { holds: ({ after, event }) => after.links === event.links },
      'follower.waiting: carryingPromise': { to: 'follower.waiting' },
      'follower.expecting: carryingPromise': { to: 'follower.expecting' },
      'follower.suspecting: carryingPromise': { to: 'follower.expecting' },
      'candidate.preparing.gathering: carryingPromise': { to: 'candidate.preparing.gathering' },

      'follower: heard [isFromOtherPeer]': follows,
      'follower: raised [isFromOtherPeer]': { to: 'follower.expecting', holds: notes },
      'follower: takeOver [isFromLeader]': {
        to: 'follower.succeeding',
        sends: ['survey'],
        holds: ({ before }) => before.leader === B1,
      },
      'follower.waiting: after electionTimeout': surveys,
      'follower.waiting: soleVoter [wasNotDialled]': surveys,
      'follower.following: probe': answers(({ leader }) => leader),
      'follower.following: after twoHeartbeats': { to: 'follower.suspecting' },
      'follower.expecting: probe': answers(({ highestSeen }) => highestSeen),
      'follower.expecting: after firstHeartbeat': { to: 'follower.suspecting' },
      'follower.suspecting: after restOfTimeout': surveys,
      'follower.surveying: position [mayStand]': {
        to: 'candidate.preVoting.probing',
        sends: ['leadership', 'probe'],
        holds: probes,
      },
      'follower.surveying: position': {
        to: 'follower.waiting',
        sends: ['leadership'],
        holds: forgets,
      },
      'follower.surveying: after electionTimeout': { to: 'follower.waiting' },
      'follower.succeeding: position [mayStand]': { ...elects, sends: ['leadership', 'prepare'] },
      'follower.succeeding: position': { to: 'follower.waiting' },

      'candidate.preVoting: probed [isForThisProbe]': {
        sends: ['leadership?'],
        holds: ({ before, after, event }) =>
          event.attempt === before.attempt &&
          after.reached.includes(event.from) &&
          after.leaderless.includes(event.from) === (event.leader === NO_BALLOT),
      },
      'candidate.preVoting: heard [isFromOtherPeer]': follows,
      'candidate.preVoting: raised': {
        to: 'follower.expecting',
        sends: ['leadership'],
        holds: (step) => notes(step) && forgets(step),
      },
      'candidate.preVoting.probing: always [isQuorumLeaderless]': elects,
      'candidate.preVoting.probing: always [isQuorumReached]': {
        to: 'candidate.preVoting.deferring',
      },
      'candidate.preVoting.probing: after electionTimeout': surveys,
      'candidate.preVoting.deferring: always [isQuorumLeaderless]': elects,
      'candidate.preVoting.deferring: after patience': {
        to: 'candidate.preVoting.probing',
        sends: ['probe'],
        holds: (step) => probes(step) && step.after.deferrals === step.before.deferrals + 1,
      },
      'candidate.preVoting.probing: always [hasDeferredEnough]': {
        ...elects,
        sends: ['contested', 'prepare'],
        holds: (step) =>
          prepares(step) &&
          step.before.deferrals === MAX_DEFERRALS &&
          step.before.reached.length > 1,
      },

      'candidate.preparing: probe': answers(({ highestSeen }) => highestSeen),
      'candidate.preparing: raised [isOutbid]': outbid,
      'candidate.preparing: reject [isOutbid]': outbid,
      'candidate.preparing.gathering: promise [isAwaited]': merges('gathering'),
      'candidate.preparing.gathering: always [lacksOnlyOwnPromise]': {
        to: 'candidate.preparing.promising',
        sends: ['prepare'],
        holds: ({ before, sent }) => before.promises.length === 1 && sent('prepare')[0]?.to === A,
      },
      'candidate.preparing.gathering: after electionTimeout': defeated,
      'candidate.preparing.promising: promise [isAwaited]': merges('promising'),
      'candidate.preparing.promising: always [isElected]': {
        to: 'leader',
        sends: ['elected', 'lead', 'leadership'],
        holds: ({ before, after, sent }) =>
          `${before.promises}` === `${A},${B}` &&
          after.leader === before.ballot &&
          sent('elected')[0]?.instances[0] === instanceAt(before.merged, 1),
      },
      'candidate.preparing.promising: after electionTimeout': defeated,
      'candidate.preparing.defeated: always': {
        to: 'follower.waiting',
        sends: ['leadership'],
        holds: (step) => forgets(step) && step.after.ballot === NO_BALLOT && step.after.defeats > 0,
      },

      'leader: probe': answers(({ ballot }) => ballot),
      'leader: raised [isOutbid]': yields,
      'leader: reject [isOutbid]': yields,
      'leader: resign [isForThisBallot]': {
        ...yields,
        holds: (step) => stepsDown(step) && forgets(step) && step.before.ballot === A1,
      },
    },
  });
});
