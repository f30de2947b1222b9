/** Where a cluster stands with its machine's versions, for an operator. */
import type { VersionStatus } from './commands.ts';
import { codesOf, type Rollout, readyFor, targetOf } from './rollout.ts';
import { codeOf, findVersion, numberOf, successorIn, type VersionName } from './versions.ts';

export interface Standing {
  readonly agreed: string;
  readonly rollout: Rollout;
  /** This peer's, the newest first. */
  readonly own: readonly VersionName[];
  readonly needed: readonly VersionName[];
  /** What a migration threw may quote the machine's data. */
  readonly mayQuote: boolean;
}

export function versionStatus(standing: Standing): VersionStatus {
  const { agreed, rollout, own, needed } = standing;
  const { members, offers, code, migration } = rollout;
  const seatOf = (peer: number): number => rollout.seats[members.indexOf(peer)] as number;
  const problem = failureOf(standing) ?? conflictOf(standing) ?? driftOf(standing);
  return {
    version: numberOf(agreed),
    code: codeOf({ id: agreed, code }),
    loaded: own.map(({ id }) => numberOf(id)),
    needed: needed.map(({ id }) => numberOf(id)),
    members: members.map((peer) => {
      const newest = offers[peer]?.versions[0];
      return { id: seatOf(peer), version: newest && numberOf(newest.id), code: newest?.code };
    }),
    waitingFor: awaited(standing).map(seatOf),
    isMigrating: migration !== undefined,
    hasFailed: failureOf(standing) !== undefined,
    ...(problem && { problem }),
  };
}

/** Each member's next version, if it has one. */
function successorsOf({ agreed, rollout }: Standing): (VersionName | undefined)[] {
  const { members, offers, code } = rollout;
  return members.map((peer) => successorIn(offers[peer]?.versions ?? [], { id: agreed, code }));
}

function awaited(standing: Standing): number[] {
  const { agreed, rollout } = standing;
  const { members, confirmed } = rollout;
  if (!successorsOf(standing).some(Boolean)) return [];
  if (targetOf(rollout, agreed)) return members.filter((peer) => !confirmed.includes(peer));
  return members.filter((peer) => !readyFor(rollout, agreed, peer));
}

function failureOf(standing: Standing): string | undefined {
  const { agreed, rollout, mayQuote } = standing;
  const quoted = (error: string): string => (mayQuote ? error : "the reason is in the peers' logs");
  if (rollout.migration?.error !== undefined) {
    return (
      `the migration to version ${numberOf(agreed)}, which is in force, has stopped partway ` +
      `(${quoted(rollout.migration.error)}). It goes on once you mend the data and restart a peer, ` +
      `or restart them all with a mended module that has: export const sameCodeAs = "${codeOf({ id: agreed })}";`
    );
  }
  const successors = successorsOf(standing);
  for (const [at, peer] of rollout.members.entries()) {
    const trial = rollout.offers[peer]?.trial;
    if (trial?.from !== agreed || trial.error === undefined) continue;
    return (
      `the migration to version ${numberOf(successors[at]?.id ?? '')} fails ` +
      `(${quoted(trial.error)}), so the cluster stays on version ${numberOf(agreed)}. Mend the ` +
      'module or the data: it is tried again when a peer with that version restarts'
    );
  }
  return undefined;
}

function conflictOf(standing: Standing): string | undefined {
  const { agreed, rollout } = standing;
  const successors = successorsOf(standing);
  if (new Set(successors.flatMap((each) => each?.id ?? [])).size < 2) return undefined;
  const claims = successors.flatMap((each, at) => {
    const seat = rollout.seats[at];
    return each ? `peer ${seat} has version ${numberOf(each.id)} with code ${codeOf(each)}` : [];
  });
  return (
    `the peers have different code for the next version (${claims.join(', ')}), so the cluster ` +
    `stays on version ${numberOf(agreed)}. Give them all the same files`
  );
}

/** A machineId with no version, or `sameCodeAs`, is the author's word, so this only warns. */
function driftOf({ agreed, rollout, own }: Standing): string | undefined {
  const { code } = rollout;
  const ownCode = findVersion(own, { id: agreed, code })?.code;
  const codes = new Set([code, ownCode, ...codesOf(rollout, agreed)].filter(Boolean));
  if (codes.size < 2) return undefined;
  return (
    `different code (${[...codes].sort().join(', ')}) has been loaded as the machine ` +
    `${JSON.stringify(agreed)}. Peers diverge unless it treats every command alike. To change ` +
    'what a command does, declare a new machineVersion'
  );
}
