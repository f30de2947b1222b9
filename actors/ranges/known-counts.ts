/** The counts that clients who page through a range will ask for next. The past does not change. */
import type { Span } from '../../machines/state/kv/tables.ts';

const MAX_COUNTS = 1024;
const MAX_NAME_LENGTH = 2048;

export class KnownCounts {
  readonly #counts = new Map<string, number>();

  get(moment: number, span: Span): number | undefined {
    return this.#counts.get(nameOf(moment, span));
  }

  set(moment: number, span: Span, count: number): void {
    const name = nameOf(moment, span);
    if (name.length <= MAX_NAME_LENGTH) this.#counts.set(name, count);
    const [oldest] = this.#counts.keys();
    if (this.#counts.size > MAX_COUNTS) this.#counts.delete(oldest as string);
  }
}

function nameOf(moment: number, { from, to }: Span): string {
  return `${moment} ${from.length} ${from}${to}`;
}
