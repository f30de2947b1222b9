/** The configurations that `npm run check` adds. */
import { type Configuration, LOSE_ALL } from '../explore.ts';
import * as gateways from './gateways.ts';
import * as operators from './operators.ts';
import * as small from './small.ts';
import { A_LEADS, ALL_FOLLOW_A, CHAIN, NOTICES, QUORUM_TRIM, X_IS_CHOSEN } from './small.ts';
import * as see from './witnesses.ts';

const twoSlots: Configuration = {
  name: 'two ballots and three values, on every link',
  bounds: {
    timeouts: { A: 1, B: 1 },
    requests: { A: ['x', 'y'], B: ['z'] },
    lost: NOTICES,
  },
  witnesses: {
    'a vote is overwritten': see.voteOverwritten,
    'both slots are recovered': see.chosen('x', 'y', 'z'),
    'a hole is filled': see.chosen('noop', 'y'),
  },
};

const everyMessage: Configuration = {
  name: 'two ballots, with every message',
  bounds: { timeouts: { A: 1, B: 1 }, requests: { A: ['x'] } },
  witnesses: {
    'two peers lead at once': see.twoLeaders,
    'a chosen value is replayed': see.chosenValueReplayed,
    'a follower catches up': see.receives('learn'),
  },
};

const threeBallots: Configuration = {
  name: 'three ballots, in any order',
  bounds: { timeouts: { A: 1, B: 1, C: 1 }, requests: { A: ['x'], B: ['y'] }, lost: NOTICES },
  witnesses: small.threeBallots.witnesses,
};

export const anyCrash: Configuration = {
  name: 'any peer crashes',
  bounds: {
    timeouts: { A: 1, C: 1 },
    requests: { A: ['x'], C: ['y'] },
    slowDisks: ['A', 'B', 'C'],
    crashes: { of: ['A', 'B', 'C'], inAll: 1 },
    maxWaiting: 1,
    lost: ['commit', 'chosen'],
  },
  witnesses: small.voterCrash.witnesses,
};

const trimAndCrash: Configuration = {
  name: 'trimming, with a crash',
  bounds: {
    prelude: [...A_LEADS, ...X_IS_CHOSEN, 'A begins a save'],
    timeouts: { A: 1 },
    requests: { A: ['x'] },
    heartbeats: { A: 2 },
    saves: { A: 1, B: 1, C: 1 },
    maxWaiting: 1,
    slowDisks: ['C'],
    crashes: { of: ['C'], inAll: 1 },
  },
  witnesses: {
    'all trim': see.allTrimmed,
    'a save is lost': see.saveLost,
    'the store survives what the log does not': see.storeAheadOfLog,
  },
};

const reads: Configuration = {
  name: 'a read is sent twice',
  bounds: {
    prelude: ALL_FOLLOW_A,
    timeouts: { A: 1, C: 1 },
    requests: { B: ['read', 'read'], C: ['y'] },
    lost: ['committed'],
  },
  witnesses: {
    'a follower serves a read of the new value': see.readServed('B', 1),
    'a read reaches a leader that has been replaced': see.readAtDeposedLeader,
  },
};

const threads: Configuration = {
  name: 'a thread for each role, at both rivals',
  bounds: {
    timeouts: { A: 1, B: 1 },
    requests: { A: ['x'], B: ['y'] },
    delayed: { A: 'all', B: 'all' },
    lost: [...NOTICES, ...CHAIN, 'B>C'],
  },
  witnesses: small.threads.witnesses,
};

const rivalChanges: Configuration = {
  name: 'two membership changes race',
  bounds: {
    peers: 4,
    prelude: [...A_LEADS, 'A is asked ABCD', 'A is asked x'],
    timeouts: { A: 1, B: 1 },
    requests: { A: ['ABCD', 'x'], B: ['BC', 'y'] },
    lost: [...NOTICES, 'B>A prepare', 'B>A accept', ...CHAIN],
  },
  witnesses: {
    'a candidate recovers the change': see.changeRecovered,
    'the cluster grows': see.chosen('ABCD', 'x'),
    'the cluster shrinks instead': see.chosen('BC', 'y'),
  },
};

const snapshotAndCrash: Configuration = {
  name: 'a snapshot races a trim, a save and a crash',
  bounds: {
    ...small.snapshotRacesTrim.bounds,
    saves: { A: 2, C: 1 },
    downloads: { C: 1 },
    maxWaiting: 1,
    lost: ['committed', 'A>B commit', 'C>A accepted'],
    slowDisks: ['C'],
    crashes: { of: ['C'], inAll: 1 },
    policy: { trim: 'adaptive', maxLogBytes: 0 },
  },
  witnesses: {
    ...small.snapshotRacesTrim.witnesses,
    'the store survives what the log does not': see.storeAheadOfLog,
  },
};

const snapshotAndElection: Configuration = {
  name: 'a snapshot races an election',
  bounds: {
    prelude: [...A_LEADS, 'A is asked x', LOSE_ALL],
    timeouts: { A: 2, B: 1 },
    requests: { A: ['x'], B: ['y'] },
    heartbeats: { B: 1 },
    saves: { B: 1 },
    downloads: { A: 1 },
    policy: QUORUM_TRIM,
    lost: ['committed', 'reject', 'chosen', ...CHAIN],
  },
  witnesses: {
    'a snapshot replaces a losing vote': see.both(
      see.installs,
      ({ before }) =>
        before.self === 0 && before.disk.instances[0]?.ballot === before.disk.promised,
    ),
  },
};

const batchesAndElection: Configuration = {
  name: 'a write and a read meet a new leader',
  bounds: {
    ...gateways.retry.bounds,
    requests: { C: ['y'] },
    clients: { B: ['x', 'read'] },
    lost: ['committed', 'fetch', ...CHAIN],
  },
  witnesses: {
    ...gateways.retry.witnesses,
    "the read sees the new leader's write": see.both(see.chosen('y'), see.readServed('B', 1)),
  },
};

const rivalOperators: Configuration = {
  name: 'two operators race, and run out of time',
  bounds: {
    ...operators.rivals.bounds,
    prelude: [...operators.A_IS_ELECTED, 'A is asked to add D', ...operators.bIsAsked('remove C')],
    deadlines: { A: 1, B: 1 },
  },
  witnesses: {
    ...operators.rivals.witnesses,
    'the second fails for certain': see.answered('remove C', 'denied'),
  },
};

const changeAndElection: Configuration = {
  name: 'a change races an election and a crash',
  bounds: {
    ...operators.newLeader.bounds,
    prelude: [...operators.A_IS_ELECTED, ...operators.bIsAsked('remove C')],
    inquiries: { B: 1 },
    crashes: { of: ['A'], inAll: 1 },
  },
  witnesses: operators.newLeader.witnesses,
};

const leaderRemoved: Configuration = {
  name: 'a leader hands over to be removed',
  bounds: {
    prelude: [
      ...operators.A_IS_ELECTED,
      ...operators
        .bIsAsked('remove A')
        .flatMap((step) =>
          step === LOSE_ALL ? ['C receives commit', 'A receives committed from C', step] : step,
        ),
    ],
    timeouts: { A: 1 },
    operators: { B: ['remove A'] },
    heartbeats: { A: 2, B: 3 },
    waits: { A: 1 },
    lost: ['fetch', 'reject', 'B>A commit', 'B>A accept', 'B>A chosen', 'B>C prepare'],
  },
  witnesses: { 'its successor removes it': see.both(see.leads('B'), see.chosen('BC')) },
};

/** In three lists, so that the cores can share the work. */
export const ELECTIONS = [twoSlots, everyMessage, threeBallots, reads, threads, rivalChanges];
export const STORAGE = [trimAndCrash, snapshotAndCrash, snapshotAndElection];
export const OPERATIONS = [batchesAndElection, rivalOperators, changeAndElection, leaderRemoved];
