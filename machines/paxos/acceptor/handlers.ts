/** The paper's three handlers. The chart has already refused any request with a stale ballot. */

import { invariant } from '../../invariant.ts';
import type { Ballot } from '../ballot.ts';
import { isSameValue } from '../instance.ts';
import { trim } from '../log.ts';
import type { PeerId } from '../membership.ts';
import type { Accept, Chosen, Commit, Confirm, Prepare, Send } from '../messages.ts';
import { MAX_SLOTS_IN_FLIGHT } from '../proposer/context.ts';
import { instanceAt } from '../slots.ts';
import { policyForState, trimPoint } from '../trim-policy.ts';
import { fetchIfBehind } from './catch-up.ts';
import type { AcceptorContext, Changes } from './context.ts';
import { isBacklogged, isPromiseHeld, isVoteHeld, replyAfterSync, store } from './durability.ts';
import { nextPages } from './paging.ts';
import { commitAtBallot, positionOf } from './progress.ts';

type Request = { readonly from: PeerId; readonly ballot: Ballot };

export function isStale({ promised }: AcceptorContext, { ballot }: Request): boolean {
  return ballot < promised;
}

export function isHigher({ promised }: AcceptorContext, { ballot }: Request): boolean {
  return ballot > promised;
}

export function reject(
  { self, promised }: AcceptorContext,
  { from }: Request,
  send: Send,
): Changes {
  send(from, 'prepareLoop', { type: 'reject', from: self, ballot: promised });
  return undefined;
}

export function raise({ self }: AcceptorContext, { ballot }: Request, send: Send): Changes {
  send(self, 'prepareLoop', { type: 'raised', ballot });
  return { promised: ballot };
}

/** Algorithm 1: promise, and report the accepted instances a page at a time. */
export function onPrepare(context: AcceptorContext, request: Prepare, send: Send): Changes {
  const { self, log } = context;
  const { from, ballot, index } = request;
  if (isBacklogged(context)) return undefined;
  // A promise that left out trimmed slots would invite the candidate to fill them again.
  if (index <= log.trimmed) {
    send(from, 'executor', { type: 'behind', from: self, trimmed: log.trimmed });
    return undefined;
  }
  const { pages, readers, isAdvancing } = nextPages(context, request, log.lastIndex);
  // Once an earlier page has left, more syncs would only give rivals time to unseat the candidate.
  const isOnDisk = isAdvancing && !isPromiseHeld(context, ballot);
  let promising = { ...context, readers };
  for (const page of pages) {
    const message = { type: 'promise', from: self, ballot, ...page } as const;
    if (isOnDisk) send(from, 'prepareLoop', message);
    else promising = replyAfterSync(promising, { to: from, address: 'prepareLoop', message });
  }
  return promising;
}

/** Algorithm 2: store the instance and vote for it. */
export function onAccept(context: AcceptorContext, request: Accept, send: Send): Changes {
  const { self, log } = context;
  const { from, ballot, index, value } = request;
  if (isBacklogged(context) || isTooFarAhead(context, request)) {
    // Followers fetch what they drop from the leader's log, so that log can have no hole.
    if (from === self) send(self, 'prepareLoop', { type: 'resign', ballot });
    return undefined;
  }
  const isCommitted = index <= log.lastCommitted;
  const old = instanceAt(log.slots, index);
  // A slow disk is what causes resends, and writing them again would slow it further.
  const isRepeat = old?.ballot === ballot;
  if (old && (isCommitted || isRepeat)) {
    const claim = isCommitted
      ? 'a chosen slot keeps its value'
      : 'a ballot has one value for a slot';
    invariant(isSameValue(old.value, value), claim);
  }
  // Nor may their votes pile up behind a slow sync, until the acceptor counts as backlogged.
  if (isRepeat && isVoteHeld(context, request)) return undefined;
  const stored = isCommitted || isRepeat ? context : store(context, [{ index, ballot, value }]);
  return replyAfterSync(stored, {
    to: from,
    address: 'proposer',
    message: { type: 'accepted', from: self, ballot, index },
  });
}

/** A follower with a gap can trim nothing beyond it, so it stops collecting when its log is full. */
function isTooFarAhead({ self, log, policy }: AcceptorContext, request: Accept): boolean {
  const hasGap = request.index > log.lastCommitted + 2 * MAX_SLOTS_IN_FLIGHT;
  return request.from !== self && hasGap && log.bytes > policy.maxLogBytes;
}

/** Algorithm 3: note the heartbeat, commit, trim, and report how far this peer has executed. */
export function onCommit(context: AcceptorContext, request: Commit, send: Send): Changes {
  const { self } = context;
  const policy = policyForState(context.policy, context.stateBytes);
  const { from, ballot } = request;
  send(self, 'prepareLoop', { type: 'heard', ballot });

  const committed = commitAtBallot(context, request, send);
  const { lastCommitted, lastExecuted } = committed.log;
  send(from, 'commitLoop', { type: 'committed', from: self, ballot, lastCommitted, lastExecuted });

  const globalLastExecuted = Math.max(context.globalLastExecuted, request.globalLastExecuted);
  const log = trim(
    committed.log,
    trimPoint(policy, committed.log, globalLastExecuted, context.lastArchived),
  );
  const trimmed = { ...committed, log, globalLastExecuted, abstentions: 0 };
  send(self, 'gateway', positionOf(trimmed));
  return { ...trimmed, ...fetchIfBehind(trimmed, request, send) };
}

export function onChosen(context: AcceptorContext, notice: Chosen, send: Send): Changes {
  return commitAtBallot(context, notice, send);
}

/** Needs no sync: any higher promise that ever left this peer is in `promised` already. */
export function onConfirm({ self }: AcceptorContext, request: Confirm, send: Send): Changes {
  const { from, ballot, round } = request;
  send(from, 'proposer', { type: 'confirmed', from: self, ballot, round });
  return undefined;
}
