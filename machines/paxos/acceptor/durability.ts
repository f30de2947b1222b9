/** Persist, then reply: promises and votes leave the acceptor only after the disk has synced. */
import type { Ballot } from '../ballot.ts';
import type { Instance } from '../instance.ts';
import { append, bytesOf } from '../log.ts';
import type { Accept, Envelope, Send } from '../messages.ts';
import type { AcceptorContext, Changes } from './context.ts';

const MAX_UNWRITTEN_BYTES = 32 * 1024 * 1024;
/** One of the largest requests is over that by itself, and says nothing of the disk. */
const MIN_BACKLOG_INSTANCES = 3;
const MAX_HELD_REPLIES = 4096;
const MAX_COMMITTED_BYTES = 128 * 1024 * 1024;

/** The disk or the executor has fallen so far behind that the acceptor takes no more. */
export function isBacklogged({ unwritten, unwrittenBytes, held, log }: AcceptorContext): boolean {
  return (
    (unwrittenBytes > MAX_UNWRITTEN_BYTES && unwritten.length >= MIN_BACKLOG_INSTANCES) ||
    held.length >= MAX_HELD_REPLIES ||
    log.committedBytes > MAX_COMMITTED_BYTES
  );
}

export function store(context: AcceptorContext, instances: readonly Instance[]): AcceptorContext {
  return {
    ...context,
    log: append(context.log, instances),
    unwritten: [...context.unwritten, ...instances],
    unwrittenBytes: context.unwrittenBytes + bytesOf(instances),
  };
}

export function replyAfterSync(context: AcceptorContext, reply: Envelope): AcceptorContext {
  return { ...context, held: [...context.held, reply] };
}

export function isVoteHeld({ held }: AcceptorContext, { ballot, index }: Accept): boolean {
  return held.some(
    ({ message }) =>
      message.type === 'accepted' && message.ballot === ballot && message.index === index,
  );
}

export function isPromiseHeld({ held, syncing }: AcceptorContext, ballot: Ballot): boolean {
  return [...held, ...syncing].some(
    ({ message }) => message.type === 'promise' && message.ballot === ballot,
  );
}

export function hasWrites({ unwritten, held }: AcceptorContext): boolean {
  return unwritten.length > 0 || held.length > 0;
}

/** One write and one sync cover all that arrived during the previous one. */
export function write(context: AcceptorContext, _: unknown, send: Send): Changes {
  const { self, promised, log, unwritten, held } = context;
  const { lastCommitted, trimmed } = log;
  const record = { promised, lastCommitted, trimmed, instances: unwritten };
  send(self, 'disk', { type: 'write', record });
  return { unwritten: [], unwrittenBytes: 0, held: [], syncing: held };
}

export function releaseReplies({ syncing }: AcceptorContext, _: unknown, send: Send): Changes {
  for (const { to, address, message } of syncing) send(to, address, message);
  return { syncing: [] };
}
