import { HIGHEST_LIMITS } from '../../machines/state/kv/limits.ts';
import { CR, LF } from '../protocols/line/replies.ts';

/** Standard input may never end, so this stops once no request could hold it. */
export async function readInput(): Promise<Buffer> {
  const chunks: Buffer[] = [];
  let bytes = 0;
  for await (const chunk of process.stdin) {
    chunks.push(chunk);
    bytes += chunk.length;
    if (bytes > HIGHEST_LIMITS.maxRequestBytes + '\r\n'.length) break;
  }
  return Buffer.concat(chunks);
}

export function withoutLineBreak(input: Buffer): Buffer {
  return input.at(-1) === LF ? input.subarray(0, input.at(-2) === CR ? -2 : -1) : input;
}
