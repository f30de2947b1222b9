import { tell } from './terminal.ts';

const INTERVAL_MS = 1000;

/** Tells at most one line a second, so quick work says nothing. */
export function progressTeller(): (line: string) => void {
  let toldMs = performance.now();
  return (line) => {
    if (performance.now() - toldMs < INTERVAL_MS) return;
    tell(line);
    toldMs = performance.now();
  };
}

/** Passes the bytes on, and says how far they have got. */
export async function* withProgress(
  verb: string,
  source: AsyncIterable<Uint8Array>,
  estimatedBytes: number,
): AsyncGenerator<Uint8Array> {
  let bytes = 0;
  const report = progressTeller();
  for await (const piece of source) {
    bytes += piece.length;
    const totalBytes = Math.max(bytes, estimatedBytes);
    report(`${verb} ${formatBytes(bytes)} of about ${formatBytes(totalBytes)}`);
    yield piece;
  }
}

export function formatBytes(bytes: number): string {
  return bytes < 2 ** 20
    ? `${(bytes / 2 ** 10).toFixed(1)} KiB`
    : `${(bytes / 2 ** 20).toFixed(1)} MiB`;
}
