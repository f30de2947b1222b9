import { tell } from './terminal.ts';

const INTERVAL_MS = 1000;

/** Passes the bytes on, and says each second how far they have got. A quick transfer says nothing. */
export async function* withProgress(
  verb: string,
  source: AsyncIterable<Uint8Array>,
  estimatedBytes: number,
): AsyncGenerator<Uint8Array> {
  let bytes = 0;
  let toldMs = performance.now();
  for await (const piece of source) {
    bytes += piece.length;
    if (performance.now() - toldMs >= INTERVAL_MS) {
      const totalBytes = Math.max(bytes, estimatedBytes);
      tell(`${verb} ${formatBytes(bytes)} of about ${formatBytes(totalBytes)}`);
      toldMs = performance.now();
    }
    yield piece;
  }
}

export function formatBytes(bytes: number): string {
  return bytes < 2 ** 20
    ? `${(bytes / 2 ** 10).toFixed(1)} KiB`
    : `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}
