/** Algorithm 3, the leader's side: heartbeats, `global_last_executed` and the quorum check. */
import { NO_BALLOT } from '../ballot.ts';
import { isVoter } from '../membership.ts';
import type { Committed, Lead, PeerProgress, Position, Send } from '../messages.ts';
import { isQuorum } from '../quorum.ts';
import { heartbeatsUnderWay } from '../round-trip.ts';
import type { Changes, CommitLoopContext } from './context.ts';

/** A peer that has let this many heartbeats pass unanswered counts as unreachable. */
export const MAX_SILENCE = 4;

export function beginTerm(_: CommitLoopContext, { ballot }: Lead): Changes {
  return { ballot, peers: [] };
}

export function endTerm(): Changes {
  return { ballot: NO_BALLOT, peers: [] };
}

export function survey({ self }: CommitLoopContext, _: unknown, send: Send): Changes {
  send(self, 'acceptor', { type: 'survey', replyTo: 'commitLoop' });
  return undefined;
}

/**
 * A commit index is good only with the ballot it was read under. Paired with an older one, it
 * would make followers commit that ballot's losing values.
 */
export function isStillPromised({ ballot }: CommitLoopContext, position: Position): boolean {
  return position.promised === ballot;
}

export function broadcastCommit(
  context: CommitLoopContext,
  position: Position,
  send: Send,
): Changes {
  const { self, ballot } = context;
  const { lastCommitted, membership } = position;
  const peers = membership.members.map(({ id }) => progressOf(context, id));
  send(self, 'gateway', { type: 'progress', peers });
  send(self, 'monitor', { type: 'progress', peers });

  // A silent peer holds the minimum at its last report, but does not hold up the heartbeat.
  const globalLastExecuted = Math.min(...peers.map(({ lastExecuted }) => lastExecuted));
  const commit = { type: 'commit', from: self, ballot, lastCommitted, globalLastExecuted } as const;
  for (const { id } of peers) send(id, 'acceptor', commit);

  // A leader that can send but not receive would otherwise suppress elections for ever.
  const answering = peers
    .filter(({ id, silence }) => silence < patienceWith(context, id))
    .map(({ id }) => id);
  if (!isQuorum(membership, answering) || !isVoter(membership, self)) {
    send(self, 'prepareLoop', { type: 'resign', ballot });
  }
  return {
    peers: peers.map((peer) => ({
      ...peer,
      silence: Math.min(peer.silence + 1, patienceWith(context, peer.id)),
    })),
  };
}

/** No reply can come to the heartbeats of the first round trip. */
function patienceWith(context: CommitLoopContext, id: number): number {
  return MAX_SILENCE + heartbeatsUnderWay(context, id);
}

function progressOf({ peers }: CommitLoopContext, id: number): PeerProgress {
  const known = peers.find((peer) => peer.id === id);
  return known ?? { id, lastCommitted: 0, lastExecuted: 0, silence: 0 };
}

export function isForThisBallot(context: CommitLoopContext, reply: Committed): boolean {
  return reply.ballot === context.ballot;
}

export function noteReply({ peers }: CommitLoopContext, reply: Committed): Changes {
  const { from, lastCommitted, lastExecuted } = reply;
  const progress = { id: from, lastCommitted, lastExecuted, silence: 0 };
  return { peers: peers.map((peer) => (peer.id === from ? progress : peer)) };
}
