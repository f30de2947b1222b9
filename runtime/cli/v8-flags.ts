/** V8's flags affect the whole process, so `serve` sets them and an embedded peer does not. */
import { setFlagsFromString } from 'node:v8';

const MIN_MEMORY_TO_SPARE = 2 ** 30;

/**
 * A peer's heap is small and its buffers come and go fast, so V8 would run a full collection every
 * second. A higher threshold would only let more dead buffers gather. It holds for the workers that
 * start after it.
 */
export function collectLessOften(memoryBytes: number): void {
  if (memoryBytes >= MIN_MEMORY_TO_SPARE) setFlagsFromString('--initial-old-space-size=80');
}

/**
 * Most of a peer's code runs once a batch, so Node 20 would leave it unoptimised for the first
 * minute of full load. Later releases have a middle tier, and no such flag.
 */
export function optimiseSooner(): void {
  if (process.versions.v8.startsWith('11.')) setFlagsFromString('--interrupt-budget=8000');
}
