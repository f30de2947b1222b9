/**
 * What a fresh report calls for. Every decision may be repeated, also with a new leader: a
 * membership takes effect only on the version that it was built on.
 */
import { invariant } from '../../invariant.ts';
import { ownerOf } from '../ballot.ts';
import { MAX_SILENCE } from '../commit-loop/heartbeat.ts';
import { isVoter, type PeerId } from '../membership.ts';
import type { LivenessReport, Send } from '../messages.ts';
import { isQuorum } from '../quorum.ts';
import { type Objection, type Plan, plan, successor } from '../reconfiguration.ts';
import type { Changes, OperationContext } from './context.ts';
import { type Failure, NOT_TAKEN_OVER, UNSETTLED } from './outcomes.ts';
import { fail, finish } from './queue.ts';
import { freshAfterHeartbeats } from './reports.ts';

/** Exactly one is set. */
interface Decision {
  readonly refusal?: Failure;
  readonly obstacle?: Failure;
  readonly unchanged?: Plan;
  readonly successor?: PeerId;
  readonly proposal?: Plan;
}

function reportOf({ report }: OperationContext): LivenessReport {
  invariant(report, 'a decision follows a report');
  return report;
}

function decide(context: OperationContext): Decision {
  const report = reportOf(context);
  const task = context.queue[0]?.task;
  invariant(task, 'a decision is for a request');
  if (task.kind === 'handOver') return unseat(context, task.to);
  const planned = plan(task, report);
  if ('code' in planned) return object(context, planned);
  if (!isQuorum(report.membership, report.saved)) return { obstacle: UNSETTLED };
  if (planned.membership === report.membership) return { unchanged: planned };
  if (!isVoter(planned.membership, ownerOf(report.ballot))) return unseat(context, undefined);
  // A late report must not make it forget a proposal that was built on a newer one.
  const isLate = planned.membership.version < (context.plan?.membership.version ?? 0);
  return isLate ? { obstacle: UNSETTLED } : { proposal: planned };
}

function unseat(context: OperationContext, wanted: PeerId | undefined): Decision {
  const report = reportOf(context);
  const next = successor(report, ownerOf(report.ballot), wanted);
  return 'code' in next ? object(context, next) : { successor: next.id };
}

/** One late reply is not an absence, so these objections must last for a few heartbeats. */
function object(context: OperationContext, objection: Objection): Decision {
  const failure = { ok: false, ...objection } as const;
  const mayPass = objection.code === 'no-quorum' || objection.code === 'not-ready';
  const waited = context.lastHeartbeat - context.firstHeartbeat - freshAfterHeartbeats(context);
  return mayPass && waited < MAX_SILENCE ? { obstacle: failure } : { refusal: failure };
}

export function isDue(context: OperationContext): boolean {
  return context.isDue;
}

export function isRefused(context: OperationContext): boolean {
  return decide(context).refusal !== undefined;
}

export function refuse(context: OperationContext, _: unknown, send: Send): Changes {
  const { refusal } = decide(context);
  return refusal && fail(context, refusal, send);
}

export function changesNothing(context: OperationContext): boolean {
  return decide(context).unchanged !== undefined;
}

export function confirmAsIs(context: OperationContext, _: unknown, send: Send): Changes {
  const result = decide(context).unchanged;
  return result && finish(context, { ok: true, result }, send);
}

export function needsNewLeader(context: OperationContext): boolean {
  return decide(context).successor !== undefined;
}

export function askToHandOver(context: OperationContext, _: unknown, send: Send): Changes {
  const { ballot } = reportOf(context);
  const { successor } = decide(context);
  if (successor === undefined) return undefined;
  send(ownerOf(ballot), 'handover', { type: 'handOver', from: context.self, ballot, successor });
  return { isDue: false, obstacle: NOT_TAKEN_OVER };
}

export function mayPropose(context: OperationContext): boolean {
  return decide(context).proposal !== undefined;
}

export function propose(context: OperationContext, _: unknown, send: Send): Changes {
  const { self, nextId: id, proposals } = context;
  const { ballot } = reportOf(context);
  const { proposal } = decide(context);
  if (!proposal) return undefined;
  const value = { kind: 'membership', membership: proposal.membership } as const;
  send(ownerOf(ballot), 'proposer', { type: 'propose', from: self, ballot, id, value });
  return {
    isDue: false,
    obstacle: UNSETTLED,
    plan: proposal,
    proposals: [...proposals, id],
    nextId: id + 1,
  };
}

export function noteObstacle(context: OperationContext): Changes {
  return { isDue: false, obstacle: decide(context).obstacle ?? context.obstacle };
}
