/** The requests that wait their turn, their deadlines, and the one answer that each gets. */
import { clientAddressOf } from '../membership.ts';
import type { Advertise, Operate, Send } from '../messages.ts';
import { type Changes, NO_ATTEMPT, type OperationContext, type Queued } from './context.ts';
import {
  type Failure,
  MAX_OPERATIONS,
  type Outcome,
  STOPPING,
  type Task,
  TOO_MANY,
  UNKNOWN,
} from './outcomes.ts';

const MIN_DEADLINE_MS = 5000;
const DEADLINE_INTERVALS = 30;
/** Enough for a change that needs a handover first. */
const DEADLINE_ROUND_TRIPS = 16;
/** A request's time runs while it waits, and one timer serves them all by counting it down. */
const DEADLINE_TICKS = 10;

export function tickMs({ commitIntervalMs, assessment }: OperationContext): number {
  const nearMs = Math.max(MIN_DEADLINE_MS, DEADLINE_INTERVALS * commitIntervalMs);
  return (nearMs + DEADLINE_ROUND_TRIPS * assessment.roundTripMs) / DEADLINE_TICKS;
}

export function fits({ queue }: OperationContext): boolean {
  return queue.length < MAX_OPERATIONS;
}

export function enqueue({ queue }: OperationContext, { ticket, task }: Operate): Changes {
  return { queue: [...queue, { ticket, task, ticksLeft: DEADLINE_TICKS }] };
}

export function refuseAsFull(context: OperationContext, request: Operate, send: Send): Changes {
  answer(context, request, TOO_MANY, send);
  return undefined;
}

export function refuseAsStopping(context: OperationContext, request: Operate, send: Send): Changes {
  answer(context, request, STOPPING, send);
  return undefined;
}

export function noteAddress(_: OperationContext, { clientAddress, name }: Advertise): Changes {
  return { clientAddress, ...(name && { name }) };
}

/** What no operator need ask for. One that fails is tried again at a later heartbeat. */
function automaticTasksOf({ self, clientAddress, name, assessment }: OperationContext): Task[] {
  return assessment.membership.members.flatMap((member): Task[] => {
    const { id, voter, staysLearner } = member;
    const hasMoved = clientAddress && clientAddress !== clientAddressOf(member);
    const isRenamed = name && name !== member.name;
    if (id === self && (hasMoved || isRenamed)) {
      return [{ kind: 'update', id, ...(hasMoved && { clientAddress }), ...(name && { name }) }];
    }
    const isReady = !voter && !staysLearner && assessment.caughtUp.includes(id);
    return isReady ? [{ kind: 'promote', id }] : [];
  });
}

export function hasAutomaticTasks(context: OperationContext): boolean {
  return automaticTasksOf(context).length > 0;
}

export function enqueueAutomaticTasks(context: OperationContext): Changes {
  const queued = (task: Task): Queued => ({ ticket: undefined, task, ticksLeft: DEADLINE_TICKS });
  return { queue: automaticTasksOf(context).map(queued) };
}

export function hasRequests({ queue }: OperationContext): boolean {
  return queue.length > 0;
}

export function isQueueEmpty({ queue }: OperationContext): boolean {
  return queue.length === 0;
}

export function countDown({ queue }: OperationContext): Changes {
  return { queue: queue.map((queued) => ({ ...queued, ticksLeft: queued.ticksLeft - 1 })) };
}

export function isExpired({ queue }: OperationContext): boolean {
  return queue[0] !== undefined && queue[0].ticksLeft <= 0;
}

export function hasTimeLeft(context: OperationContext): boolean {
  return hasRequests(context) && !isExpired(context);
}

export function giveUp(context: OperationContext, _: unknown, send: Send): Changes {
  return fail(context, context.obstacle, send);
}

export function abandonAll(context: OperationContext, _: unknown, send: Send): Changes {
  const waiting = fail(context, STOPPING, send)?.queue ?? [];
  for (const queued of waiting) answer(context, queued, STOPPING, send);
  return { ...NO_ATTEMPT, queue: [] };
}

/** A failure is definite only if no proposal can still take effect, and none has. */
export function fail(context: OperationContext, failure: Failure, send: Send): Changes {
  const isInDoubt = context.proposals.length > 0 || context.isChosen;
  return finish(context, isInDoubt ? UNKNOWN : failure, send);
}

export function finish(context: OperationContext, outcome: Outcome, send: Send): Changes {
  const [first, ...queue] = context.queue;
  if (first) answer(context, first, outcome, send);
  return { ...NO_ATTEMPT, queue };
}

function answer(
  { self }: OperationContext,
  { ticket }: Pick<Queued, 'ticket'>,
  outcome: Outcome,
  send: Send,
): void {
  if (ticket !== undefined) send(self, 'admin', { type: 'concluded', ticket, outcome });
}
