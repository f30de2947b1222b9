import { FRAME_MS } from '../view/wire.ts';

/** Every thread and process of a machine reads the same, so their steps can be put in order. */
export function nowMs(): number {
  return Number(process.hrtime.bigint() / 1000n) / 1000;
}

/** Runs `work` this long after the start of each frame, until the returned function is called. */
export function everyFrame(offsetMs: number, work: () => void): () => void {
  let timer: NodeJS.Timeout;
  // A timer may fire a moment early, and must not count for the same frame twice.
  const schedule = (): void => {
    timer = setTimeout(run, FRAME_MS + 2 - ((nowMs() + 2 + FRAME_MS - offsetMs) % FRAME_MS));
  };
  const run = (): void => {
    schedule();
    work();
  };
  schedule();
  return () => clearTimeout(timer);
}
