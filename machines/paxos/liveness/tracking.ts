/** Following the leadership, the membership and the heartbeats, and telling those who need to know. */
import { MAX_SILENCE } from '../commit-loop/heartbeat.ts';
import type {
  Inquire,
  Leadership,
  Leaving,
  Linked,
  Progress,
  ReconfiguredAt,
  Restored,
  Send,
} from '../messages.ts';
import { heartbeatsUnderWay } from '../round-trip.ts';
import { assess, MAX_LAG_HEARTBEATS, reportOf } from './assessment.ts';
import { type Changes, type LivenessContext, NO_TERM } from './context.ts';

/** An inquiry is answered at once, and again at this many heartbeats. */
export const REPORTS_PER_INQUIRY = 16;

export function leads(_: LivenessContext, { role }: Leadership): boolean {
  return role === 'leader';
}

export function beginTerm(context: LivenessContext, event: Leadership, send: Send): Changes {
  const { leader, reachable } = event;
  return publish({ ...context, ...NO_TERM, ballot: leader, leader, reachable, leaving: [] }, send);
}

/** It keeps `leaving`: a leader that has just handed over still needs to know who else is stopping. */
export function follow(context: LivenessContext, event: Leadership, send: Send): Changes {
  const { leader, reachable } = event;
  return publish({ ...context, ...NO_TERM, leader, reachable }, send);
}

export function noteChange(context: LivenessContext, event: ReconfiguredAt, send: Send): Changes {
  // Whoever asked for the change waits until it is saved.
  send(context.self, 'executor', { type: 'flush' });
  return publish({ ...context, membership: event.membership, changedAt: event.index }, send);
}

export function noteCheckpoint(context: LivenessContext, event: Restored, send: Send): Changes {
  const { membership, lastExecuted } = event.checkpoint;
  const isLater = membership.version > context.membership.version;
  const changedAt = isLater ? lastExecuted : context.changedAt;
  return publish({ ...context, membership, changedAt }, send);
}

export function noteLinks(context: LivenessContext, { links }: Linked, send: Send): Changes {
  return publish({ ...context, links }, send);
}

export function noteHeartbeat(context: LivenessContext, { peers }: Progress, send: Send): Changes {
  const heartbeat = context.heartbeat + 1;
  const own = peers.find(({ id }) => id === context.self)?.lastCommitted ?? 0;
  const underWay = Math.max(0, ...peers.map(({ id }) => heartbeatsUnderWay(context, id)));
  const next = {
    ...context,
    heartbeat,
    peers,
    before: context.peers,
    marks: [...context.marks, own].slice(-MAX_LAG_HEARTBEATS - underWay),
    leaving: context.leaving.filter((it) => heartbeat - it.heartbeat <= MAX_SILENCE),
    inquiries: context.inquiries.filter((it) => heartbeat - it.heartbeat <= REPORTS_PER_INQUIRY),
  };
  for (const { from, id } of next.inquiries) send(from, 'operation', reportOf(next, id));
  return publish(next, send);
}

export function noteLeaving(context: LivenessContext, { from }: Leaving, send: Send): Changes {
  const leaving = replacing(context.leaving, { from, heartbeat: context.heartbeat });
  return publish({ ...context, leaving }, send);
}

export function answerInquiry(context: LivenessContext, inquiry: Inquire, send: Send): Changes {
  const { from, id } = inquiry;
  send(from, 'operation', reportOf(context, id));
  return { inquiries: replacing(context.inquiries, { from, id, heartbeat: context.heartbeat }) };
}

/** One entry for each peer, in order of id. */
function replacing<Entry extends { from: number }>(all: readonly Entry[], entry: Entry): Entry[] {
  return [...all.filter(({ from }) => from !== entry.from), entry].sort((a, b) => a.from - b.from);
}

function publish(context: LivenessContext, send: Send): LivenessContext {
  const assessed = { type: 'assessed', ...assess(context) } as const;
  send(context.self, 'operation', assessed);
  send(context.self, 'handover', assessed);
  return context;
}
