import { readFileSync } from 'node:fs';

/** The text of a file in /etc, /proc or /sys. It is empty if this system has none, or forbids it. */
export function readSystemFile(path: string): string {
  try {
    return readFileSync(path, 'latin1');
  } catch {
    return '';
  }
}
