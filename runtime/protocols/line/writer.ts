import type { Socket } from 'node:net';
import { LF, LINE_FEED } from './replies.ts';

/** Up to this much, one copy is cheaper than a gathered write. */
const MAX_COPIED_BYTES = 64 * 1024;

/** Writes the lines with one system call. `totalBytes` counts a line break for each. */
export function writeLines(socket: Socket, lines: readonly Uint8Array[], totalBytes: number): void {
  if (totalBytes > MAX_COPIED_BYTES) {
    socket.cork();
    for (const line of lines) {
      socket.write(line);
      socket.write(LINE_FEED);
    }
    socket.uncork();
    return;
  }
  const joined = Buffer.allocUnsafe(totalBytes);
  let at = 0;
  for (const line of lines) {
    joined.set(line, at);
    at += line.length;
    joined[at++] = LF;
  }
  socket.write(joined);
}
