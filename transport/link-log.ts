type LogMethod = (fields: object, message: string) => void;
export type LinkLogger = Readonly<Record<'debug' | 'info' | 'warn', LogMethod>>;

const MAX_REMEMBERED = 256;

/** Tells a new failure from a repeat, so that one which recurs at every redial is logged once. */
export class SeenFailures {
  readonly #seen = new Set<string>();

  isNew(failure: string): boolean {
    if (this.#seen.has(failure)) return false;
    if (this.#seen.size === MAX_REMEMBERED) this.clear();
    this.#seen.add(failure);
    return true;
  }

  clear(): void {
    this.#seen.clear();
  }
}
