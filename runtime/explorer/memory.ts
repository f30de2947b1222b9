/** Lets a search stop and say so, before V8 or the kernel ends the process. */
import { getHeapStatistics } from 'node:v8';
import { availableMemory } from '../settings/available-memory.ts';

/** V8 gives up before its heap is full, once collections free too little. */
const USABLE_HEAP = 0.75;
/** The heap's limit counts the young generation, where nothing can stay. */
const YOUNG_BYTES = 48 * 2 ** 20;

export function defaultMemoryBytes(): number {
  return Math.floor(availableMemory() / 2);
}

/** Tables grow by doubling, so there must be room for twice `tableBytes` beside them. */
export function isShortOfMemory(maxBytes: number, tableBytes: number): boolean {
  const { used_heap_size: used, heap_size_limit: limit } = getHeapStatistics();
  if (used > USABLE_HEAP * (limit - YOUNG_BYTES)) return true;
  return process.memoryUsage.rss() + 2 * tableBytes > maxBytes;
}
