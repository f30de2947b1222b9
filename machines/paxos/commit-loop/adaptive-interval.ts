/**
 * The adaptive timeout (paper 3.6.2). A peer that keeps unseating live leaders slows its own
 * heartbeats, until a better connected peer times out on it and takes over.
 */
import type { Send } from '../messages.ts';
import type { Changes, CommitLoopContext } from './context.ts';

/**
 * The interval's multiple, by recent contests. One contest may be bad luck. The next goes straight
 * to 4, because twice the interval would still be inside the others' timeout of 2.5 to 3 times.
 */
const SLOWDOWN = [1, 1, 4, 8] as const;
const MAX_CONTESTS = SLOWDOWN.length - 1;

/** Scales with the interval, so that slower churn is not mistaken for calm. */
const QUIET_SPELL_INTERVALS = 32;
/**
 * A lone contest slows nothing, so it can be remembered for long. Otherwise the two ends of a link
 * that fails every few seconds would unseat each other for ever.
 */
const LAST_QUIET_SPELL_INTERVALS = 400;

export function currentIntervalMs({ commitIntervalMs, contests }: CommitLoopContext): number {
  return commitIntervalMs * (SLOWDOWN[contests] ?? 1);
}

export function quietSpellMs(context: CommitLoopContext): number {
  const intervals = isLastContest(context) ? LAST_QUIET_SPELL_INTERVALS : QUIET_SPELL_INTERVALS;
  return intervals * currentIntervalMs(context);
}

export function isAdaptive({ timeouts }: CommitLoopContext): boolean {
  return timeouts === 'adaptive';
}

export function isLastContest({ contests }: CommitLoopContext): boolean {
  return contests === 1;
}

export function grow(context: CommitLoopContext, _: unknown, send: Send): Changes {
  return withContests(context, Math.min(context.contests + 1, MAX_CONTESTS), send);
}

export function decay(context: CommitLoopContext, _: unknown, send: Send): Changes {
  return withContests(context, context.contests - 1, send);
}

function withContests(context: CommitLoopContext, contests: number, send: Send): Changes {
  const commitIntervalMs = currentIntervalMs({ ...context, contests });
  send(context.self, 'prepareLoop', { type: 'interval', commitIntervalMs });
  send(context.self, 'gateway', { type: 'interval', commitIntervalMs });
  return { contests };
}
