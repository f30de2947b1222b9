/** For each bug, the configuration in which the explorer must find it, and what it must break. */
import type { Configuration } from '../../../runtime/explorer/explore.ts';
import type { Invariant } from '../../../runtime/explorer/invariants.ts';
import * as small from '../small.ts';
import type { Bug } from './bugs.ts';

export const CATCHES: Record<Bug, readonly [Configuration, Invariant]> = {
  'a vote before the sync': [small.voterCrash, 'only chosen values are committed'],
  'a promise before the sync': [small.voterCrash, 'promises never fall'],
  'a candidate that does not promise': [small.twoBallots, 'one value per slot'],
  'a promise that is lowered': [small.twoBallots, 'promises never fall'],
  'a vote that breaks a promise': [small.twoBallots, 'one value per slot'],
  'a ballot reused after a restart': [small.leaderCrash, 'one value per ballot and slot'],
  'committing the entry of an older ballot': [small.catchingUp, 'one value per slot'],
  'votes counted twice': [small.leaderCrash, 'only chosen values are committed'],
  'a vote of another ballot counted': [small.leaderCrash, 'only chosen values are committed'],
  'the lowest ballot wins the merge': [small.threeBallots, 'one value per slot'],
  'a merge that expects all ballots to agree': [small.threeBallots, 'no chart throws'],
  'a no-op replayed over a recovered value': [small.twoBallots, 'one value per slot'],
  'a replay that alters the batch': [small.twoBallots, 'only proposed values are chosen'],
  'a heartbeat that pairs an old ballot with a newer index': [
    small.lateHeartbeat,
    'one value per slot',
  ],
  'a promise that omits trimmed slots': [small.candidateBehindTrim, 'one value per slot'],
  'a promise counted on its first page': [small.twoSlots, 'one value per slot'],
  'unsaved slots reported as saved': [small.trimming, 'gle is durable everywhere'],
  'gle taken from the fastest peer': [small.trimming, 'gle is durable everywhere'],
  'trimming unsaved slots': [small.snapshotRacesTrim, 'trimmed slots can be recovered'],
  'a trim that keeps its instances': [small.trimming, 'the log is well formed'],
  'a fence that follows the ballot of the slot': [small.twoBallots, 'executed prefixes agree'],
  'a recovered membership ignored': [small.changeRacesElection, 'one value per slot'],
  'the old membership decides slots after a change': [
    small.changeRacesElection,
    'only chosen values are committed',
  ],
  'the vote of a learner counted': [small.learner, 'only chosen values are committed'],
  'a snapshot installed over a newer state': [small.snapshotRacesTrim, 'execution never goes back'],
  'a read without confirmation': [small.reads, 'reads are not stale'],
  'a read that does not wait for its slot': [small.reads, 'reads are not stale'],
};
