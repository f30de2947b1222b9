/**
 * Divides a peer's memory among what it may keep more or less of. These sizes decide speed, and
 * when a client must wait, but never a command's result, so peers may differ in them.
 */
import type { ResourceLimits } from 'node:worker_threads';
import { availableMemory } from './available-memory.ts';
import type { Settings } from './settings.ts';

const MiB = 2 ** 20;
/** With this much, everything but the cache has its full size. */
const AMPLE_BYTES = 2048 * MiB;
/** The threads, the history, and buffers that wait to be collected. No cache can have it. */
const OVERHEAD_BYTES = 384 * MiB;
/** An application that embeds a peer keeps the rest. */
const EMBEDDED_SHARE = 1 / 2;

export interface Sizes {
  readonly memoryBytes: number;
  /** The log's limit is the first plus the size of the state, up to the second. */
  readonly minLogBytes: number;
  readonly maxLogBytes: number;
  readonly cacheBytes: number;
  /** LevelDB holds up to two of these. */
  readonly writeBufferBytes: number;
  /** The part of their full size that the client port's allowances have. */
  readonly budgetShare: number;
  /** For each worker. What is absent is left to V8. */
  readonly heap: Pick<ResourceLimits, 'maxYoungGenerationSizeMb' | 'maxOldGenerationSizeMb'>;
}

export function sizesFor(
  { maxMemoryBytes, maxLogBytes }: Pick<Settings, 'maxMemoryBytes' | 'maxLogBytes'>,
  isEmbedded = false,
  available = availableMemory(),
): Sizes {
  const memoryBytes = Math.min(
    available,
    maxMemoryBytes ?? Math.floor(available * (isEmbedded ? EMBEDDED_SHARE : 1)),
  );
  const within = (bytes: number, minMiB: number, maxMiB: number): number =>
    MiB * Math.max(minMiB, Math.min(Math.floor(bytes / MiB), maxMiB));
  const logBytes = within(memoryBytes / 8, 16, 256);
  return {
    memoryBytes,
    minLogBytes: maxLogBytes ?? Math.min(logBytes, 64 * MiB),
    maxLogBytes: maxLogBytes ?? logBytes,
    cacheBytes: within((memoryBytes - OVERHEAD_BYTES) / 4, 8, 768),
    writeBufferBytes: within(memoryBytes / 64, 4, 16),
    budgetShare: Math.max(1 / 8, Math.min(memoryBytes / AMPLE_BYTES, 1)),
    heap: {
      // A larger one only lets more dead buffers gather between collections.
      maxYoungGenerationSizeMb: within(memoryBytes / 40, 6, 24) / MiB,
      // Under 2 GiB V8 grows a heap by small steps. It ends the thread at this size, so it follows
      // the memory that there is, and not the setting.
      ...(memoryBytes < AMPLE_BYTES && {
        maxOldGenerationSizeMb: within(available, 256, 2000) / MiB,
      }),
    },
  };
}
