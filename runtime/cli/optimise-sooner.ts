import { setFlagsFromString } from 'node:v8';

/**
 * Most of a peer's code runs once a batch, so Node 20 would leave it unoptimised for the first
 * minute of full load. Later releases have a middle tier, and no such flag. It affects the whole
 * process, so an embedded peer leaves it alone.
 */
export function optimiseSooner(): void {
  if (process.versions.v8.startsWith('11.')) setFlagsFromString('--interrupt-budget=8000');
}
