/**
 * Before raising any ballot, a candidate asks who can hear it. One that is cut off from a quorum,
 * or whose link has only flapped, then never unseats a healthy leader. The answers decide when an
 * election starts, never who wins it, so safety does not rest on them.
 */
import { type Ballot, NO_BALLOT, ownerOf } from '../ballot.ts';
import { isVoter } from '../membership.ts';
import type { Position, Probe, Probed, Send } from '../messages.ts';
import { isQuorum, withVote } from '../quorum.ts';
import { type Changes, NO_CANDIDACY, type PrepareLoopContext } from './context.ts';
import { announce } from './failure-detector.ts';

/**
 * Long enough for a link that has just healed to be redialled and to carry a heartbeat. A quorum
 * must answer after each one, which a peer whose own links come and go will not manage.
 */
export const MAX_DEFERRALS = 6;

export function survey({ self }: PrepareLoopContext, _: unknown, send: Send): Changes {
  send(self, 'acceptor', { type: 'survey', replyTo: 'prepareLoop' });
  return undefined;
}

export function mayStand({ self }: PrepareLoopContext, position: Position): boolean {
  return isVoter(position.membership, self) && !position.abstains;
}

export function stand(context: PrepareLoopContext, position: Position, send: Send): Changes {
  const { promised, lastCommitted, membership } = position;
  return {
    ...NO_CANDIDACY,
    ...announce(context, 'candidate', NO_BALLOT, false, send),
    highestSeen: Math.max(context.highestSeen, promised),
    lastCommitted,
    membership,
  };
}

export function probe(context: PrepareLoopContext, _: unknown, send: Send): Changes {
  const { self, membership } = context;
  const attempt = context.attempt + 1;
  for (const { id, voter } of membership.members) {
    if (voter && id !== self) send(id, 'prepareLoop', { type: 'probe', from: self, attempt });
  }
  return { attempt, reached: [self], leaderless: [self] };
}

export function vouchForLeader(context: PrepareLoopContext, event: Probe, send: Send): Changes {
  return answer(context, event, context.leader, send);
}

/** An election that is under way gets the same chance to send a heartbeat as a leader does. */
export function vouchForCandidate(context: PrepareLoopContext, event: Probe, send: Send): Changes {
  return answer(context, event, context.highestSeen, send);
}

export function reportNoLeader(context: PrepareLoopContext, event: Probe, send: Send): Changes {
  return answer(context, event, NO_BALLOT, send);
}

function answer(context: PrepareLoopContext, event: Probe, leader: Ballot, send: Send): Changes {
  const { self, highestSeen } = context;
  const { from, attempt } = event;
  send(from, 'prepareLoop', { type: 'probed', from: self, attempt, leader, ballot: highestSeen });
  return undefined;
}

export function isForThisProbe(context: PrepareLoopContext, { attempt }: Probed): boolean {
  return attempt === context.attempt;
}

export function countAnswer(context: PrepareLoopContext, event: Probed, send: Send): Changes {
  const { from, leader, ballot } = event;
  const reached = withVote(context.reached, from);
  const highestSeen = Math.max(context.highestSeen, ballot);
  if (leader === NO_BALLOT || ownerOf(leader) === context.self) {
    return { reached, highestSeen, leaderless: withVote(context.leaderless, from) };
  }
  if (leader === context.leader) return { reached, highestSeen };
  // Clients may well reach the leader that this peer cannot.
  return { reached, highestSeen, ...announce(context, 'candidate', leader, false, send) };
}

export function isQuorumLeaderless({ membership, leaderless }: PrepareLoopContext): boolean {
  return isQuorum(membership, leaderless);
}

export function isQuorumReached({ membership, reached }: PrepareLoopContext): boolean {
  return isQuorum(membership, reached);
}

export function countDeferral({ deferrals }: PrepareLoopContext): Changes {
  return { deferrals: deferrals + 1 };
}

export function hasDeferredEnough(context: PrepareLoopContext): boolean {
  return context.deferrals >= MAX_DEFERRALS && isQuorumReached(context);
}

export function contest({ self }: PrepareLoopContext, _: unknown, send: Send): Changes {
  send(self, 'commitLoop', { type: 'contested' });
  return undefined;
}
