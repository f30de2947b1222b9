/** Who leads and who reaches whom, from what the peers that are watched know of the rest. */
import { activePaths } from './states.ts';
import type { Hello } from './wire.ts';
import { type LogMarks, logOf, NO_PEER, officeOf, type Peer, type World } from './world.ts';

/** A live peer reports in every frame, so it has missed several by now. */
const SILENT_MS = 1500;

export interface Standing {
  readonly seat: number;
  readonly peer: Peer;
  /** False if all that is known of it comes from another peer. */
  readonly isWatched: boolean;
  /** Beside the three offices: `learner`, `down`, `starting`, `silent` or `unknown`. */
  readonly office: string;
  readonly promised: string;
  readonly log: LogMarks | undefined;
}

export type LinkState = 'up' | 'cut' | 'one-way' | 'down' | 'unknown';

export function standingsOf(world: World, hello: Hello, timeMs: number): Standing[] {
  const watched = Object.values(world.peers);
  const members = watched.flatMap((peer) => (peer.isDown ? [] : (peer.members ?? [])));
  const seats = [...new Set([...hello.seats, ...members.map(({ seat }) => seat)])];
  return seats
    .sort((a, b) => a - b)
    .map((seat) => {
      const peer = world.peers[seat];
      if (!peer) return inferredStanding(seat, watched);
      const isSilent = hello.mode !== 'trace' && timeMs - (peer.heardMs ?? timeMs) > SILENT_MS;
      const isLearner = peer.members?.some((member) => member.seat === seat && !member.voter);
      const own = isLearner ? 'learner' : (officeOf(peer) ?? 'starting');
      const office = peer.isDown ? 'down' : isSilent ? 'silent' : own;
      const promised = String(peer.roles.acceptor?.context.promised ?? '');
      return { seat, peer, isWatched: true, office, promised, log: logOf(peer) };
    });
}

/** A leader knows its followers from their replies, and a follower knows only its leader. */
function inferredStanding(seat: number, watched: readonly Peer[]): Standing {
  const unknown = { seat, peer: NO_PEER, isWatched: false, office: 'unknown', promised: '' };
  for (const peer of watched.filter(({ isDown }) => !isDown)) {
    const { state, context } = peer.roles.prepareLoop ?? {};
    const promised = String(context?.leader);
    if (activePaths(state).includes('follower.following') && promised.endsWith(`.${seat}`)) {
      return { ...unknown, office: 'leader', promised, log: undefined };
    }
    const follower = peer.followers?.find((other) => other.seat === seat);
    if (!follower) continue;
    const { lastCommitted, lastExecuted, isSilent } = follower;
    const globalLastExecuted = logOf(peer)?.globalLastExecuted ?? 0;
    const log = {
      trimmed: 0,
      globalLastExecuted,
      lastExecuted,
      lastCommitted,
      lastIndex: lastCommitted,
    };
    return isSilent
      ? { ...unknown, office: 'silent', log }
      : { ...unknown, office: 'follower', promised, log };
  }
  return { ...unknown, log: undefined };
}

export function isCut({ rig }: World, from: number, to: number): boolean {
  return rig.cuts.some(([a, b]) => a === from && b === to);
}

export function linkState(world: World, a: Standing, b: Standing): LinkState {
  const [there, back] = [isCut(world, a.seat, b.seat), isCut(world, b.seat, a.seat)];
  if (there || back) return there && back ? 'cut' : 'one-way';
  if ([a, b].some(({ office }) => office === 'down' || office === 'silent')) return 'down';
  if (!a.isWatched && !b.isWatched) return 'unknown';
  const reaches = (from: Standing, to: Standing): boolean =>
    from.peer.connected?.includes(to.seat) ?? true;
  return reaches(a, b) && reaches(b, a) ? 'up' : 'down';
}

/** Two peers may each believe that they lead. The higher ballot is the one that counts. */
export function leaderOf(standings: readonly Standing[]): Standing | undefined {
  return standings
    .filter(({ office }) => office === 'leader')
    .sort((a, b) => rankOf(b.promised) - rankOf(a.promised))[0];
}

/** Orders ballots that are written as `3.1`, or `none`. */
export function rankOf(ballot: string): number {
  const [round = 0, seat = 0] = ballot.split('.').map((part) => Number(part) || 0);
  return 100 * round + seat;
}
