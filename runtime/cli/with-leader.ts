import { setTimeout as sleep } from 'node:timers/promises';
import { findLeader } from '../protocols/http/client.ts';
import { CommandError } from './exit.ts';
import type { ClientOptions } from './options.ts';

const RETRY_MS = 50;
/** How long a step that may be repeated waits for one peer. */
const ATTEMPT_MS = 2000;

/** Repeats `attempt` until it succeeds, throws a CommandError, or the time is up. */
export async function withLeader<Result>(
  { endpoints, commandTimeout, access }: ClientOptions,
  attempt: (leader: string, leftMs: () => number) => Promise<Result>,
): Promise<Result> {
  const deadlineMs = performance.now() + commandTimeout;
  const leftMs = (): number => Math.max(1, Math.round(deadlineMs - performance.now()));
  let reason: string | undefined;
  do {
    try {
      return await attempt(
        await findLeader(endpoints, Math.min(leftMs(), ATTEMPT_MS), access.tls),
        leftMs,
      );
    } catch (error) {
      if (error instanceof CommandError) throw error;
      // An attempt that the deadline cut short says less than the one before it.
      if (reason === undefined || leftMs() > 1) reason = (error as Error).message;
    }
    await sleep(Math.min(RETRY_MS, leftMs()));
  } while (leftMs() > RETRY_MS);
  throw new CommandError('unavailable', `gave up after ${commandTimeout} ms.\n${reason}`);
}
