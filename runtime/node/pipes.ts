/** The shared memory between a peer's threads: a queue each way for each pair. */
import { createQueue } from '../../transport/queue.ts';
import type { Placement } from './placement.ts';

const QUEUE_BYTES = 1024 * 1024;

export interface Pipe {
  readonly from: string;
  readonly to: string;
  readonly buffer: SharedArrayBuffer;
}

export function createPipes(placement: Placement): Pipe[] {
  const threads = Object.keys(placement);
  return threads.flatMap((from) =>
    threads
      .filter((to) => to !== from)
      .map((to) => ({ from, to, buffer: createQueue(QUEUE_BYTES) })),
  );
}
