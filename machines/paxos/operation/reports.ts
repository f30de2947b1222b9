/** Asking the leader for its reports, and finding in them the effect of the steps taken so far. */
import { NO_BALLOT, ownerOf } from '../ballot.ts';
import { peersOf } from '../membership.ts';
import type { Assessed, LivenessReport, Refused, Send } from '../messages.ts';
import { isQuorum } from '../quorum.ts';
import { hasTakenEffect } from '../reconfiguration.ts';
import type { Changes, OperationContext } from './context.ts';
import { UNKNOWN } from './outcomes.ts';
import { finish } from './queue.ts';

/** By then the leader has had the replies to a heartbeat that it sent after the request was made. */
export function freshAfterHeartbeats({ assessment, commitIntervalMs }: OperationContext): number {
  return 2 + Math.ceil(assessment.roundTripMs / commitIntervalMs);
}

/** The leader reports at each heartbeat. After this long the inquiry, or the leader, is lost. */
export function silenceMs({ commitIntervalMs }: OperationContext): number {
  return 1.5 * commitIntervalMs;
}

export function observe(_: OperationContext, assessment: Assessed): Changes {
  return { assessment };
}

export function hasNewLeader({ assessment }: OperationContext, next: Assessed): boolean {
  return next.reachable && !(assessment.reachable && assessment.leader === next.leader);
}

export function begin(context: OperationContext, _: unknown, send: Send): Changes {
  const changes = { inquiry: context.nextId, nextId: context.nextId + 1 };
  inquire({ ...context, ...changes }, _, send);
  return changes;
}

/** Asks every member, since a peer that is being removed is no longer told who leads. */
export function inquire(context: OperationContext, _: unknown, send: Send): Changes {
  const { self, inquiry: id, assessment } = context;
  if (id === undefined) return undefined;
  const { membership, leader } = assessment;
  const peers = new Set([...peersOf([membership]), leader === NO_BALLOT ? self : ownerOf(leader)]);
  for (const peer of peers) send(peer, 'liveness', { type: 'inquire', from: self, id });
  return undefined;
}

export function isCurrent({ inquiry, report }: OperationContext, next: LivenessReport): boolean {
  return next.id === inquiry && next.ballot >= (report?.ballot ?? NO_BALLOT);
}

/** There is at most one decision for each heartbeat. */
export function noteReport(context: OperationContext, report: LivenessReport): Changes {
  const { ballot, heartbeat } = report;
  const incumbent = context.incumbent ?? ownerOf(ballot);
  if (ballot !== context.report?.ballot) {
    return { report, incumbent, firstHeartbeat: heartbeat, lastHeartbeat: heartbeat };
  }
  if (heartbeat <= context.lastHeartbeat) return { report };
  const isDue = heartbeat >= context.firstHeartbeat + freshAfterHeartbeats(context);
  return { report, lastHeartbeat: heartbeat, isDue };
}

export function isOwnProposal({ proposals }: OperationContext, { id }: Refused): boolean {
  return proposals.includes(id);
}

export function forgetProposal({ proposals }: OperationContext, { id }: Refused): Changes {
  return { proposals: proposals.filter((other) => other !== id) };
}

export function isHandedOver({ queue, report, incumbent }: OperationContext): boolean {
  const task = queue[0]?.task;
  if (task?.kind !== 'handOver' || !report) return false;
  const leader = ownerOf(report.ballot);
  return task.to === undefined ? leader !== incumbent : leader === task.to;
}

export function nameLeader(context: OperationContext, _: unknown, send: Send): Changes {
  const { report } = context;
  return report && finish(context, { ok: true, result: ownerOf(report.ballot) }, send);
}

/** How far the reported membership is past the planned one. It is negative until that is decided. */
function versionsPastPlan({ plan, report }: OperationContext): number {
  return plan && report ? report.membership.version - plan.membership.version : -1;
}

export function isInEffect(context: OperationContext): boolean {
  const { queue, plan, report } = context;
  const task = queue[0]?.task;
  if (!plan || !report || !task || task.kind === 'handOver') return false;
  return versionsPastPlan(context) >= 0 && hasTakenEffect(task, plan, report.membership);
}

export function noteChosen(): Changes {
  return { isChosen: true };
}

/** It may have been chosen, and a later change have reversed it. */
export function mayBeUndone(context: OperationContext): boolean {
  return versionsPastPlan(context) > 0 && context.proposals.length > 0;
}

export function admitDoubt(context: OperationContext, _: unknown, send: Send): Changes {
  return finish(context, UNKNOWN, send);
}

/** Another change took its version, so none of its proposals can take effect. */
export function isOvertaken(context: OperationContext): boolean {
  return versionsPastPlan(context) >= 0;
}

export function dropPlan(): Changes {
  return { plan: undefined, proposals: [] };
}

export function isSaved(context: OperationContext): boolean {
  const { report } = context;
  if (!report || versionsPastPlan(context) < 0) return false;
  return isQuorum(report.membership, report.saved);
}

export function confirmChange(context: OperationContext, _: unknown, send: Send): Changes {
  const { plan, report } = context;
  if (!plan || !report) return undefined;
  const result = { member: plan.member, membership: report.membership };
  return finish(context, { ok: true, result }, send);
}
