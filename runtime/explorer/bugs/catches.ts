/** For each bug, the configuration in which the explorer must find it, and what it must break. */

import * as gateways from '../configurations/gateways.ts';
import * as operators from '../configurations/operators.ts';
import * as small from '../configurations/small.ts';
import type { Configuration } from '../explore.ts';
import type { Invariant } from '../invariants.ts';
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
  'an earlier round vouching for a read': [gateways.twoReads, 'reads are not stale'],
  'a snapshot that commits a losing vote': [small.snapshotOverLosingVote, 'one value per slot'],
  "a membership in the candidate's own log ignored": [
    small.changeRacesElection,
    'one value per slot',
  ],
  'an upgrade that outlives its members': [
    small.upgradeRacesChange,
    'an upgrade is for the members it names',
  ],
  'a batch voided by a change of leader': [gateways.retry, 'a command runs at most once'],
  'a batch voided by another of its ballot': [
    gateways.pipeline,
    'a definite failure never takes effect',
  ],
  'a void batch that runs': [gateways.voidBatch, 'a definite failure never takes effect'],
  'a batch voided by a snapshot': [gateways.snapshot, 'a definite failure never takes effect'],
  'a batch left open by a snapshot': [gateways.snapshot, 'a definite failure never takes effect'],
  'a refusal that voids every batch': [gateways.refusal, 'a definite failure never takes effect'],
  'a Propose sent twice': [gateways.pipeline, 'a command runs at most once'],
  "another peer's batch taken for one's own": [gateways.sameIds, 'a command gets its own answer'],
  'a batch vouching for later reads': [gateways.readAfterWrite, 'reads are not stale'],
  'a write that overtakes a read': [gateways.pipeline, 'reads do not see later requests'],
  'a confirmation of an unknown read': [gateways.restart, 'reads are not stale'],
  'a change granted before it is saved': [operators.change, 'a granted change is chosen and saved'],
  'a change taken as saved once it is committed': [
    operators.change,
    'a granted change is chosen and saved',
  ],
  "a rival's change taken for one's own": [
    operators.rivals,
    'a granted change is chosen and saved',
  ],
  'a change denied while it is proposed': [
    operators.change,
    'a definite failure never takes effect',
  ],
  'a refusal that clears every proposal': [
    operators.change,
    'a definite failure never takes effect',
  ],
  'proposals forgotten with their leader': [
    operators.newLeader,
    'a definite failure never takes effect',
  ],
  'a handover that keeps its clients': [operators.handover, 'a handover releases its clients'],
  'a handover that waits for ever': [operators.handover, 'a handover releases its clients'],
};
