/** Algorithm 1, the candidate's side: ask for promises, merge the logs, lead, step down. */
import { type Ballot, NO_BALLOT, nextBallot } from '../ballot.ts';
import { membershipsThrough } from '../instance.ts';
import type { PeerId } from '../membership.ts';
import type { Promised, Resign, Send } from '../messages.ts';
import { isQuorumOfAll, withVote } from '../quorum.ts';
import { instancesIn } from '../slots.ts';
import { type Changes, NO_CANDIDACY, type PrepareLoopContext } from './context.ts';
import { announce, MAX_DEFEATS } from './failure-detector.ts';
import { merge } from './merge.ts';

export function prepare(context: PrepareLoopContext, _: unknown, send: Send): Changes {
  const ballot = nextBallot(context.highestSeen, context.self);
  const memberships = [context.membership];
  return askVoters({ ...context, ballot, highestSeen: ballot, memberships }, send);
}

function askVoters(context: PrepareLoopContext, send: Send): PrepareLoopContext {
  let asking = context;
  for (const { id, voter } of context.memberships.flatMap(({ members }) => members)) {
    if (voter && id !== context.self && !(id in asking.asked)) {
      asking = ask(asking, id, context.lastCommitted + 1, send);
    }
  }
  return asking;
}

function ask(
  context: PrepareLoopContext,
  peer: PeerId,
  index: number,
  send: Send,
): PrepareLoopContext {
  send(peer, 'acceptor', { type: 'prepare', from: context.self, ballot: context.ballot, index });
  return { ...context, asked: { ...context.asked, [peer]: index } };
}

export function isAwaited({ ballot, asked }: PrepareLoopContext, page: Promised): boolean {
  return page.ballot === ballot && page.index === asked[page.from];
}

export function mergePromise(context: PrepareLoopContext, page: Promised, send: Send): Changes {
  const merged = merge(context.merged, page.instances);
  const last = page.instances.at(-1);
  if (page.more && last) return ask({ ...context, merged }, page.from, last.index + 1, send);

  // If a recovered change was chosen, the slots after it were decided by its members.
  const memberships = membershipsThrough(context.membership, instancesIn(merged, 0));
  for (const { members } of memberships.slice(1)) {
    send(context.self, 'links', { type: 'meet', members });
  }
  const promises = withVote(context.promises, page.from);
  return askVoters({ ...context, merged, memberships, promises }, send);
}

export function lacksOnlyOwnPromise({ self, memberships, promises }: PrepareLoopContext): boolean {
  return isQuorumOfAll(memberships, withVote(promises, self));
}

/**
 * The candidate's own vote is a real promise, with its log as it stands now. It comes last so
 * that, as in the paper, a failed election changes nothing here.
 */
export function askOwnAcceptor(context: PrepareLoopContext, _: unknown, send: Send): Changes {
  return ask(context, context.self, context.lastCommitted + 1, send);
}

/** Its own promise is on disk before it leads, so no restart can lead at this ballot again. */
export function isElected({ self, memberships, promises }: PrepareLoopContext): boolean {
  return promises.includes(self) && isQuorumOfAll(memberships, promises);
}

export function becomeLeader(context: PrepareLoopContext, _: unknown, send: Send): Changes {
  const { self, ballot, lastCommitted, membership } = context;
  const instances = [...instancesIn(context.merged, 0)];
  send(self, 'proposer', { type: 'elected', ballot, lastCommitted, membership, instances });
  send(self, 'commitLoop', { type: 'lead', ballot });
  return { ...NO_CANDIDACY, defeats: 0, ...announce(context, 'leader', ballot, true, send) };
}

export function isOutbid(context: PrepareLoopContext, event: { ballot: Ballot }): boolean {
  return event.ballot > context.ballot;
}

export function isForThisBallot(context: PrepareLoopContext, { ballot }: Resign): boolean {
  return ballot === context.ballot;
}

export function concede({ defeats }: PrepareLoopContext): Changes {
  return { ballot: NO_BALLOT, defeats: Math.min(defeats + 1, MAX_DEFEATS) };
}

export function stepDown({ self }: PrepareLoopContext, _: unknown, send: Send): Changes {
  send(self, 'proposer', { type: 'deposed' });
  send(self, 'commitLoop', { type: 'deposed' });
  return { ballot: NO_BALLOT };
}

/**
 * The higher ballot's owner is the best guess at a leader until a heartbeat says more. Being
 * unseated counts as a defeat, so that the peers which do hear that leader time out on it first.
 */
export function yieldTo(
  context: PrepareLoopContext,
  event: { ballot: Ballot },
  send: Send,
): Changes {
  return { defeats: 1, ...announce(context, 'follower', event.ballot, false, send) };
}
