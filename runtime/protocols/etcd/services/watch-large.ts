/**
 * Sends a revision that takes several pages, in steps between which other work has its turn. A
 * client resumes after the last revision that it has any of, so unless it takes fragments, the
 * revision must be one response. Nothing else may come between, not even between fragments.
 */
import type { Watcher, WatchPage } from '../../../../actors/watches/hub.ts';
import type { Call } from '../calls/call.ts';
import { MAX_LIST_BYTES } from '../calls/long-response.ts';
import { CODE, EtcdError } from '../errors.ts';
import type { Message } from '../schema.ts';
import type { EventEncoder } from './watch-events.ts';

type Response = Message<'WatchResponse'>;
type Events = Message<'Event'>[];

export interface LargeRevision {
  readonly watcher: Watcher;
  readonly first: WatchPage;
  /** The response, but for its events. */
  readonly response: Response;
  readonly encoder: EventEncoder;
}

export function* sendFragments(call: Call<Response>, large: LargeRevision): Generator<void> {
  let held: Events = [];
  for (const events of pagesOf(large)) {
    if (events.length > 0) {
      if (held.length > 0) call.send({ ...large.response, events: held, fragment: true });
      held = events;
    }
    yield;
  }
  if (held.length > 0) call.send({ ...large.response, events: held });
}

/** Returns false, having sent nothing, if no message can be so long. */
export function* sendWhole(call: Call<Response>, large: LargeRevision): Generator<void, boolean> {
  const { first, encoder } = large;
  const response = call.startLong<Message<'Event'>>(large.response, 'events');
  if (response.needsMeasuring) {
    response.measure(encoder.convert(first.events));
    for (const events of first.rest ?? []) {
      if (response.measure(encoder.convert(events)) > MAX_LIST_BYTES) return false;
      yield;
    }
  }
  for (const events of pagesOf(large)) {
    response.send(events);
    yield;
  }
  response.end();
  return true;
}

function* pagesOf({ watcher, first, encoder }: LargeRevision): Generator<Events> {
  for (let page = first; ; page = pullMore(watcher)) {
    yield encoder.convert(page.events);
    if (!page.rest) return;
  }
}

/** Half a response cannot be taken back, so the stream ends. The client learns why as it resumes. */
function pullMore(watcher: Watcher): WatchPage {
  let reason = 'history has left it behind';
  try {
    const page = watcher.pull();
    if (page.compactRevision === undefined) return page;
  } catch (error) {
    reason = (error as Error).message;
  }
  throw new EtcdError(CODE.unavailable, `quorate: a watch was cut short in a revision: ${reason}`);
}
