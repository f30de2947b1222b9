/** What `--replace` does for a peer that cannot go on, under `serve` and in an application alike. */
import { createLogger } from '../logger.ts';
import type { Settings } from '../settings/settings.ts';
import type { Claim } from './claim.ts';
import { callsForReplacement } from './contacts.ts';

export interface Lifecycle {
  /** Starts a peer with this claim, and settles when that peer has stopped. */
  live(claim: Claim): Promise<void>;
  /** Puts a failure in the terms of whoever reads the log. */
  describe(error: unknown): string;
  /** Aborts when a stop is wanted. */
  readonly signal: AbortSignal;
}

/** A peer gets a second life and no third, so that a bad disk cannot use up id after id. */
export async function runWithReplacement(
  settings: Settings,
  { live, describe, signal }: Lifecycle,
): Promise<void> {
  try {
    await live({ signal }).catch((error) => {
      if (signal.aborted || !callsForReplacement(settings, error)) throw error;
      createLogger(settings).warn({ reason: describe(error) }, 'replacing this peer');
      return live({ isReturning: true, signal });
    });
  } catch (error) {
    // To be stopped while waiting for a seat is no failure.
    if (!signal.aborted || (error as Error).name !== 'AbortError') throw error;
  }
}
