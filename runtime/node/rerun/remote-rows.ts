/** The executor's store as one rerun sees it. A question costs two switches of thread, so it asks few. */
import type { Rows } from '../../../machines/state/user/rows.ts';
import {
  type End,
  type Gap,
  type Question,
  type Report,
  receive,
  send,
  type Writes,
} from './channel.ts';

/** Of values that were only read. */
const MAX_CACHED_BYTES = 64 * 2 ** 20;
const MAX_CACHED_SEARCHES = 4096;

export class RemoteRows implements Rows {
  readonly #end: End;
  readonly #known = new Map<string, Uint8Array | undefined>();
  /** Every one, in order, since the digest sees them so. */
  #unsent: Writes[number][] = [];
  /** Since the last write. */
  readonly #searches = new Map<string, unknown>();
  #cachedBytes = 0;
  /** No row within it exists, unless it is in `#known`. */
  #gap: Gap | undefined;

  constructor(end: End) {
    this.#end = end;
  }

  get(row: string): Uint8Array | undefined {
    if (this.#known.has(row) || this.#isInGap(row)) return this.#known.get(row);
    const answer = this.#ask({ type: 'get', row }) as Uint8Array | Gap;
    if (!(answer instanceof Uint8Array)) {
      this.#gap = answer;
      return undefined;
    }
    this.#cachedBytes += answer.length;
    if (this.#cachedBytes <= MAX_CACHED_BYTES) this.#known.set(row, answer);
    return answer;
  }

  /** Only the first, since a machine's store searches anew at each step. */
  keys(from: string, to?: string, order?: 'ascending' | 'descending'): string[] {
    const first = this.#search({ type: 'first', from, to, order }) as string | undefined;
    return first === undefined ? [] : [first];
  }

  count(from: string, to?: string): number {
    return this.#search({ type: 'count', from, to }) as number;
  }

  put(row: string, value: Uint8Array | undefined): void {
    this.#known.set(row, value);
    if (this.#searches.size > 0) this.#searches.clear();
    this.#unsent.push([row, value && new Uint8Array(value)]);
  }

  delete(row: string): void {
    this.put(row, undefined);
  }

  /** Sends it after the writes so far. */
  report(report: Report): void {
    send(this.#end, { ...report, writes: this.#unsent });
    this.#unsent = [];
  }

  #isInGap(row: string): boolean {
    const gap = this.#gap;
    return !!gap && row > gap.after && (gap.before === undefined || row < gap.before);
  }

  #search(question: Question): unknown {
    const key = JSON.stringify(question);
    if (this.#searches.has(key)) return this.#searches.get(key);
    const answer = this.#ask(question);
    if (this.#searches.size < MAX_CACHED_SEARCHES) this.#searches.set(key, answer);
    return answer;
  }

  #ask(question: Question): unknown {
    this.report(question);
    return receive(this.#end)?.message;
  }
}
