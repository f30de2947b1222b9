/**
 * A copy that keeps a key from pinning the message it arrived in. A slice or a concatenation refers
 * to its sources, whereas `join` writes a new flat string.
 */
export function ownString(text: string): string {
  return [text.slice(0, 1), text.slice(1)].join('');
}
