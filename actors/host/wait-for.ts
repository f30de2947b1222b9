import type { Clock } from './ports.ts';

const POLL_MS = 5;

/** Whether `isMet` came to hold by the deadline. It polls, so it is for rare and short waits. */
export async function waitFor(
  clock: Clock,
  deadlineMs: number,
  isMet: () => boolean,
): Promise<boolean> {
  while (!isMet()) {
    if (clock.now() >= deadlineMs) return false;
    await new Promise<void>((resolve) => clock.setTimeout(resolve, POLL_MS));
  }
  return true;
}
