/** The configurations that `npm test` explores. */
import { MAX_DEFERRALS } from '../../../machines/paxos/prepare-loop/pre-vote.ts';
import { type Configuration, LOSE_ALL } from '../explore.ts';
import * as see from './witnesses.ts';

export const A_LEADS = ['A times out', 'B receives prepare', 'A receives promise', LOSE_ALL];

export const ALL_FOLLOW_A = [
  ...A_LEADS.slice(0, -1),
  'B receives commit',
  'C receives commit',
  LOSE_ALL,
];

/** A has executed x, and only B has heard of it. */
export const X_IS_CHOSEN = ['A is asked x', 'B receives accept', 'A receives accepted'];

/** Without these, leaders learn of rivals, and followers of commits, only from Prepare and Accept. */
export const NOTICES = ['reject', 'commit', 'chosen'] as const;

/** A and C hear only B. */
export const CHAIN = ['A>C', 'C>A'] as const;

export const QUORUM_TRIM = { trim: 'quorum', maxLogBytes: 2 ** 30 } as const;

export const twoBallots: Configuration = {
  name: 'two ballots',
  bounds: {
    timeouts: { A: 1, B: 1 },
    requests: { A: ['x'], B: ['y'] },
    lost: ['commit'],
  },
  witnesses: {
    'two peers lead at once': see.twoLeaders,
    'a Reject deposes a leader': see.both(see.receives('reject'), see.stepsDown),
    'each leader fills a slot': see.chosen('x', 'y'),
    'a chosen value is replayed': see.chosenValueReplayed,
    'a vote is overwritten': see.voteOverwritten,
  },
};

export const twoSlots: Configuration = {
  name: 'two slots, in pages',
  bounds: {
    prelude: A_LEADS,
    timeouts: { A: 1, C: 1 },
    requests: { A: ['x', 'y'], C: ['z'] },
    resends: { A: 2 },
    announcements: { A: 1 },
    pageBytes: 1,
    lost: ['reject', 'commit', ...CHAIN],
  },
  witnesses: {
    'a promise takes two pages': see.secondPageAsked,
    'both slots are recovered': see.chosen('x', 'y', 'z'),
    'a follower executes an announced slot': see.both(see.receives('chosen'), see.executes),
    'a hole is filled': see.chosen('noop', 'y'),
  },
};

export const threeBallots: Configuration = {
  name: 'three ballots',
  bounds: {
    prelude: [...A_LEADS, 'A is asked x'],
    timeouts: { A: 1, B: 1, C: 1 },
    requests: { A: ['x'], B: ['y'] },
    lost: [...NOTICES, 'B>A accept'],
  },
  witnesses: {
    'the third leader replays the value of the second': see.both(
      see.chosen('y'),
      see.both(see.leads('C'), see.chosenValueReplayed),
    ),
  },
};

export const catchingUp: Configuration = {
  name: 'catching up',
  bounds: {
    prelude: [...A_LEADS, 'A is asked x', LOSE_ALL],
    timeouts: { A: 1, C: 1 },
    requests: { A: ['x'], C: ['y'] },
    heartbeats: { C: 1 },
    lost: ['committed'],
  },
  witnesses: {
    'a Learn replaces a losing value': see.both(see.receives('learn'), see.voteOverwritten),
  },
};

export const voterCrash: Configuration = {
  name: 'a voter crashes',
  bounds: {
    timeouts: { A: 1, C: 1 },
    requests: { A: ['x'], C: ['y'] },
    slowDisks: ['B'],
    crashes: { of: ['B'], inAll: 1 },
    lost: [...NOTICES, ...CHAIN],
  },
  witnesses: {
    'an unsynced promise is lost': see.promiseLost,
    'an unsynced vote is lost': see.crashWithVote('lost'),
    'an unsynced vote is kept': see.crashWithVote('kept'),
    'each leader fills a slot': see.chosen('x', 'y'),
  },
};

export const leaderCrash: Configuration = {
  name: 'the leader crashes',
  bounds: {
    prelude: ['A times out', 'B receives prepare', 'A receives promise', 'A syncs', 'A is asked x'],
    timeouts: { A: 2 },
    requests: { A: ['x', 'y'] },
    slowDisks: ['A'],
    crashes: { of: ['A'], inAll: 1 },
    lost: NOTICES,
  },
  witnesses: {
    'its own vote is lost': see.crashWithVote('lost'),
    'it leads again and replays': see.chosenValueReplayed,
    'it leads again and reuses the slot': see.both(see.chosen('y'), see.voteOverwritten),
  },
};

export const trimming: Configuration = {
  name: 'trimming',
  bounds: {
    prelude: [...A_LEADS, ...X_IS_CHOSEN, LOSE_ALL],
    timeouts: { A: 1 },
    requests: { A: ['x'] },
    heartbeats: { A: 2 },
    saves: { A: 1, B: 1, C: 1 },
    slowDisks: ['C'],
  },
  witnesses: { 'C learns what it missed': see.receives('learn'), 'all trim': see.allTrimmed },
};

export const reads: Configuration = {
  name: 'reads',
  bounds: {
    prelude: ALL_FOLLOW_A,
    timeouts: { A: 1, C: 1 },
    requests: { A: ['read'], B: ['read'], C: ['y'] },
    lost: ['committed', 'reject', 'C>A'],
  },
  witnesses: {
    'the leader serves a read': see.readServed('A', 0),
    'a follower serves a read of the new value': see.readServed('B', 1),
    'a read waits for its slot': see.readWaitsForSlot,
    'a read reaches a leader that has been replaced': see.readAtDeposedLeader,
  },
};

export const threads: Configuration = {
  name: 'a thread for each role',
  bounds: {
    timeouts: { A: 1, B: 1 },
    requests: { A: ['x'] },
    delayed: { A: 'all' },
    maxWaiting: 3,
    lost: [...NOTICES, ...CHAIN],
  },
  witnesses: {
    'the proposer leads on after the acceptor has promised a rival': see.proposerLagsAcceptor,
    'a chosen value is replayed': see.chosenValueReplayed,
  },
};

export const lateHeartbeat: Configuration = {
  name: 'a heartbeat races a new leader',
  bounds: {
    prelude: [
      'A times out',
      'A passes acceptor>prepareLoop position',
      'B receives prepare',
      'A receives promise',
      'A passes acceptor>prepareLoop raised',
      'A passes acceptor>prepareLoop promise',
      'A passes acceptor>prepareLoop heard',
      LOSE_ALL,
    ],
    timeouts: { A: 1, C: 1 },
    requests: { A: ['x'], C: ['y'] },
    heartbeats: { A: 1, C: 1 },
    delayed: { A: ['proposer>acceptor', 'acceptor>prepareLoop'] },
    maxWaiting: 4,
    lost: ['reject', 'committed', 'fetch', 'B>A accepted', 'A>C accept', 'A>C commit', 'C>B'],
  },
  witnesses: {
    'A executes the value of its successor before it steps down': ({ peers: [a] }) =>
      a?.roles.commitLoop.snapshot.matches({ heartbeat: 'leading' }) === true &&
      a.roles.executor.snapshot.context.checkpoint.fence >
        a.roles.commitLoop.snapshot.context.ballot,
  },
};

const preVote: Configuration = {
  name: 'the pre-vote',
  bounds: { timeouts: { A: 1, C: 2 }, realPreVote: true, lost: ['committed', 'A>C'] },
  witnesses: {
    'a candidate defers to a leader that it cannot hear': see.defers,
    'another unseats it': see.both(see.leads('C'), see.stepsDown),
  },
};

const C_DEFERS = ['C times out', 'B receives probe', 'C receives probed', LOSE_ALL];

const contest: Configuration = {
  name: 'a contested election',
  bounds: {
    prelude: [
      ...['A times out', 'B receives probe', 'A receives probed', ...A_LEADS.slice(1)],
      ...Array.from({ length: MAX_DEFERRALS - 1 }, () => C_DEFERS).flat(),
    ],
    timeouts: { A: 1, C: MAX_DEFERRALS + 1 },
    realPreVote: true,
    lost: ['committed', 'A>C'],
  },
  witnesses: {
    'a candidate that has deferred enough unseats the leader': see.both(
      see.leads('C'),
      see.stepsDown,
    ),
  },
};

export const changeRacesElection: Configuration = {
  name: 'a membership change races an election',
  bounds: {
    peers: 4,
    prelude: [...A_LEADS, 'A is asked ABD', 'A is asked x'],
    timeouts: { A: 1, B: 1 },
    requests: { A: ['ABD', 'x'], B: ['y'] },
    lost: [...NOTICES, ...CHAIN, 'B>A prepare', 'B>A accept'],
  },
  witnesses: {
    'a candidate recovers the change': see.changeRecovered,
    'the old leader fills the slot after it': see.chosen('ABD', 'x'),
    'the new leader fills the slot after it': see.chosen('ABD', 'y'),
    'the change is lost': see.chosen('y'),
  },
};

export const learner: Configuration = {
  name: 'a learner joins and is promoted',
  bounds: {
    peers: 4,
    prelude: [...A_LEADS, 'A is asked ABCd', 'B receives accept', 'A receives accepted', LOSE_ALL],
    timeouts: { A: 1 },
    requests: { A: ['ABCd', 'ABCD', 'x'] },
    heartbeats: { A: 1 },
    lost: ['committed', 'chosen', 'A>B commit', 'A>C'],
  },
  witnesses: {
    'it catches up': see.receives('learn'),
    'a slot is chosen while it learns': see.chosen('ABCd', 'x'),
    'a slot is chosen with its vote': see.chosen('ABCd', 'ABCD', 'x'),
  },
};

export const snapshotRacesTrim: Configuration = {
  name: 'a snapshot races a trim',
  bounds: {
    prelude: [...A_LEADS, ...X_IS_CHOSEN, 'A begins a save'],
    timeouts: { A: 1 },
    requests: { A: ['x', 'y'] },
    heartbeats: { A: 2 },
    saves: { A: 2 },
    downloads: { C: 2 },
    policy: QUORUM_TRIM,
    lost: ['committed', 'A>B commit'],
  },
  witnesses: {
    'a snapshot is installed': see.installs,
    'its source trims past it on the way': see.sourceTrimsPastSnapshot,
    'execution overtakes it': see.snapshotDiscarded,
  },
};

export const candidateBehindTrim: Configuration = {
  name: 'a candidate is behind the trim point',
  bounds: {
    prelude: [...A_LEADS, ...X_IS_CHOSEN, 'A begins a save', 'A heartbeats', LOSE_ALL],
    timeouts: { A: 1, C: 2 },
    requests: { A: ['x'], C: ['y'] },
    heartbeats: { A: 1 },
    saves: { A: 1 },
    downloads: { C: 1 },
    policy: QUORUM_TRIM,
    lost: NOTICES,
  },
  witnesses: {
    'it is sent for a snapshot': see.both(see.receives('prepare'), see.sends('behind')),
    'it installs one': see.installs,
    'it goes on from the next slot': see.chosen('x', 'y'),
  },
};

export const snapshotOverLosingVote: Configuration = {
  name: 'a snapshot meets a losing vote',
  bounds: {
    prelude: [
      ...[...A_LEADS, 'A is asked x', LOSE_ALL],
      ...['B times out', 'C receives prepare', 'B receives promise', LOSE_ALL],
      ...['B is asked y', 'C receives accept', 'B receives accepted', LOSE_ALL],
    ],
    timeouts: { A: 1, B: 1 },
    requests: { A: ['x'], B: ['y'] },
    heartbeats: { B: 1 },
    saves: { B: 1 },
    downloads: { A: 1 },
    policy: QUORUM_TRIM,
    lost: ['committed', 'B>C commit'],
  },
  witnesses: { 'a snapshot is installed': see.installs },
};

export const upgradeRacesChange: Configuration = {
  name: 'an upgrade races a membership change',
  bounds: {
    prelude: A_LEADS,
    timeouts: { A: 1 },
    requests: { A: ['upgrade', 'AB'] },
    announcements: { A: 1 },
    lost: ['A>C'],
  },
  witnesses: {
    'the level rises': see.both(see.chosen('level 2', 'AB'), see.reaches(2, 2)),
    'the change overtakes it': see.both(see.chosen('AB', 'level 2'), see.reaches(2, 1)),
  },
};

export const SMALL = [
  twoBallots,
  twoSlots,
  threeBallots,
  catchingUp,
  voterCrash,
  leaderCrash,
  trimming,
  reads,
  threads,
  lateHeartbeat,
  preVote,
  contest,
  changeRacesElection,
  learner,
  snapshotRacesTrim,
  candidateBehindTrim,
  snapshotOverLosingVote,
  upgradeRacesChange,
];
