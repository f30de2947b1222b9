/** What the leader's heartbeats say of each member. */
import { NO_BALLOT } from '../ballot.ts';
import { MAX_SILENCE } from '../commit-loop/heartbeat.ts';
import type { Membership, PeerId } from '../membership.ts';
import type { Assessment, LivenessReport, PeerProgress } from '../messages.ts';
import { heartbeatsUnderWay, longestRoundTripMs } from '../round-trip.ts';
import type { LivenessContext } from './context.ts';

/** A peer has not caught up if it trails by this many heartbeats more than its link explains. */
export const MAX_LAG_HEARTBEATS = 8;

export function noAssessment(membership: Membership): Assessment {
  const leadership = { ballot: NO_BALLOT, leader: NO_BALLOT, reachable: false };
  return { ...leadership, membership, staying: [], answering: [], caughtUp: [], roundTripMs: 0 };
}

export function assess(context: LivenessContext): Assessment {
  const { ballot, leader, reachable, membership, peers, before, leaving } = context;
  const isGone = (id: PeerId): boolean =>
    peers.some(
      (peer) => peer.id === id && peer.silence >= MAX_SILENCE + heartbeatsUnderWay(context, id),
    ) || leaving.some(({ from }) => from === id);
  const staying = idsOf(membership.members).filter((id) => !isGone(id));
  // A peer's first entry shows no silence only because it has not been sent a heartbeat yet.
  const answering = peers.filter(
    ({ id, silence }) => silence === 0 && staying.includes(id) && idsOf(before).includes(id),
  );
  const mark = markOf(context);
  const caughtUp = idsOf(
    answering
      .filter(({ id, lastCommitted }) => lastCommitted >= Math.min(mark, farMarkOf(context, id)))
      // A handover takes the first. A peer whose disk hangs goes on committing, but saves nothing.
      .sort((a, b) => b.lastExecuted - a.lastExecuted),
  );
  const roundTripMs = longestRoundTripMs(context.links);
  return {
    ballot,
    leader,
    reachable,
    membership,
    staying,
    answering: idsOf(answering),
    caughtUp,
    roundTripMs,
  };
}

/** What the leader had when it sent the heartbeat that a far peer can have answered by now. */
function farMarkOf(context: LivenessContext, id: PeerId): number {
  const underWay = heartbeatsUnderWay(context, id);
  return underWay > 0 ? (context.marks.at(-2 - underWay) ?? Infinity) : Infinity;
}

/**
 * Under load a follower always trails, so it need only have what the leader had a heartbeat ago.
 * Where a round trip outlasts a heartbeat none has that, and the best of them sets the mark.
 */
function markOf({ self, heartbeat, peers, before, marks }: LivenessContext): number {
  const known = heartbeat > 2 ? before : peers;
  const own = known.find(({ id }) => id === self)?.lastCommitted ?? Infinity;
  if (marks.length < MAX_LAG_HEARTBEATS) return own;
  const others = known.filter(({ id }) => id !== self).map(({ lastCommitted }) => lastCommitted);
  return Math.min(own, Math.max(marks.at(-MAX_LAG_HEARTBEATS) ?? 0, ...others));
}

export function reportOf(context: LivenessContext, id: number): LivenessReport {
  const { self: from, heartbeat, peers, changedAt } = context;
  const { ballot, membership, answering, caughtUp } = assess(context);
  const saved = idsOf(peers.filter(({ lastExecuted }) => lastExecuted >= changedAt));
  const type = 'livenessReport';
  return { type, from, id, ballot, heartbeat, membership, answering, caughtUp, saved };
}

function idsOf(peers: readonly Pick<PeerProgress, 'id'>[]): PeerId[] {
  return peers.map(({ id }) => id);
}
