/**
 * Linearizable reads with no write and no trust in clocks. A quorum confirms, after the read
 * arrived, that it has promised no higher ballot; so every completed write is in a slot that this
 * leader has given out.
 */
import { peersOf } from '../membership.ts';
import type { Confirmed, Read, Send } from '../messages.ts';
import { isQuorumOfAll, withVote } from '../quorum.ts';
import {
  type Changes,
  MAX_READS_IN_FLIGHT,
  type PendingRead,
  type ProposerContext,
} from './context.ts';

export function hasRoomToRead({ reads }: ProposerContext): boolean {
  return reads.length < MAX_READS_IN_FLIGHT;
}

export function startRead(context: ProposerContext, { from, id }: Read, send: Send): Changes {
  const round = context.round + 1;
  sendConfirms(context, round, send);
  const read = { from, id, index: context.lastIndex, round, votes: [] };
  return { round, reads: [...context.reads, read] };
}

export function resendConfirms(context: ProposerContext, _: unknown, send: Send): Changes {
  if (context.reads.length > 0) sendConfirms(context, context.round, send);
  return undefined;
}

function sendConfirms(context: ProposerContext, round: number, send: Send): void {
  const confirm = { type: 'confirm', from: context.self, ballot: context.ballot, round } as const;
  for (const peer of peersOf(context.memberships)) send(peer, 'acceptor', confirm);
}

/** A confirmation speaks only for reads that began before it was asked for. */
export function countConfirmation({ reads }: ProposerContext, event: Confirmed): Changes {
  return {
    reads: reads.map((read) =>
      read.round <= event.round ? { ...read, votes: withVote(read.votes, event.from) } : read,
    ),
  };
}

function isReady({ lastCommitted, memberships }: ProposerContext, read: PendingRead): boolean {
  return read.index <= lastCommitted && isQuorumOfAll(memberships, read.votes);
}

export function hasReadyReads(context: ProposerContext): boolean {
  return context.reads.some((read) => isReady(context, read));
}

export function releaseReads(context: ProposerContext, _: unknown, send: Send): Changes {
  const { self, ballot, lastCommitted, reads } = context;
  for (const { from, id, index } of reads.filter((read) => isReady(context, read))) {
    if (from !== self)
      send(from, 'acceptor', { type: 'chosen', from: self, ballot, lastCommitted });
    send(from, 'executor', { type: 'readable', from: self, id, index });
  }
  return { reads: reads.filter((read) => !isReady(context, read)) };
}
