/** A lagging follower pulls committed instances from the leader's log. The paper leaves it stuck. */
import { NO_BALLOT } from '../ballot.ts';
import type { PeerId } from '../membership.ts';
import type { Commit, Fetch, Learn, Send } from '../messages.ts';
import type { AcceptorContext, Changes } from './context.ts';
import { isBacklogged, store } from './durability.ts';
import { nextPages } from './paging.ts';
import { commitThrough } from './progress.ts';

/** A repeated Fetch makes its source start again from one page. */
const FETCH_PATIENCE_HEARTBEATS = 2;

export function fetchIfBehind(context: AcceptorContext, heartbeat: Commit, send: Send): Changes {
  if (context.log.lastCommitted >= heartbeat.lastCommitted) return { fetchPatience: 0 };
  if (context.fetchPatience > 0) return { fetchPatience: context.fetchPatience - 1 };
  return fetch(context, heartbeat.from, send);
}

function fetch(context: AcceptorContext, source: PeerId, send: Send): Changes {
  if (isBacklogged(context)) return { fetchPatience: 0 };
  const { self, log } = context;
  send(source, 'acceptor', { type: 'fetch', from: self, index: log.lastCommitted + 1 });
  return { fetchPatience: FETCH_PATIENCE_HEARTBEATS };
}

export function onFetch(context: AcceptorContext, { from, index }: Fetch, send: Send): Changes {
  const { self, promised, log } = context;
  if (index <= log.trimmed) {
    send(from, 'executor', { type: 'behind', from: self, trimmed: log.trimmed });
    return undefined;
  }
  if (index > log.lastCommitted) return undefined;
  const request = { from, ballot: NO_BALLOT, index };
  const { pages, readers } = nextPages(context, request, log.lastCommitted);
  for (const { instances, more } of pages) {
    send(from, 'acceptor', { type: 'learn', from: self, ballot: promised, instances, more });
  }
  return { readers };
}

/** A backlogged peer asks for no more, but keeps the pages that were already on their way. */
export function onLearn(context: AcceptorContext, event: Learn, send: Send): Changes {
  const { lastCommitted } = context.log;
  const news = event.instances.filter(({ index }) => index > lastCommitted);
  if (news[0]?.index !== lastCommitted + 1) return undefined;
  const learnt = commitThrough(store(context, news), lastCommitted + news.length, send);
  return { ...learnt, ...(event.more ? fetch(learnt, event.from, send) : { fetchPatience: 0 }) };
}
