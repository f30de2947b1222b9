import { invariant } from '../invariant.ts';
import { type PeerId, seatOf } from './membership.ts';

/** A (round, owner) pair in one number, so that `<` orders ballots (paper 3.1). */
export type Ballot = number;

/** Below every real ballot and owned by nobody: rounds start at 1. */
export const NO_BALLOT: Ballot = 0;

/** Ids stay below this. Plain arithmetic is used because bitwise operators wrap at 32 bits. */
export const ID_SPACE = 2 ** 20;

export function ballotOf(round: number, owner: PeerId): Ballot {
  const ballot = round * ID_SPACE + owner;
  invariant(owner < ID_SPACE && Number.isSafeInteger(ballot), 'a ballot fits in a number');
  return ballot;
}

export function roundOf(ballot: Ballot): number {
  return Math.floor(ballot / ID_SPACE);
}

export function ownerOf(ballot: Ballot): PeerId {
  return ballot % ID_SPACE;
}

export function nextBallot(above: Ballot, owner: PeerId): Ballot {
  return ballotOf(roundOf(above) + 1, owner);
}

/** `3.1` is round 3, owned by the peer in seat 1. */
export function formatBallot(ballot: Ballot): string {
  return ballot === NO_BALLOT ? 'none' : `${roundOf(ballot)}.${seatOf(ownerOf(ballot))}`;
}
