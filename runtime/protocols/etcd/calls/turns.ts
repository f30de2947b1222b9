/** Shares the thread among the steps of long answers, so that their number holds up nothing else. */

const SLICE_MS = 2;

export class Turns {
  readonly #waiting = new Set<() => void>();
  #isScheduled = false;

  /** Runs it once, after those that are already waiting. It must not throw. */
  add(step: () => void): void {
    this.#waiting.add(step);
    if (this.#isScheduled) return;
    this.#isScheduled = true;
    setImmediate(this.#run);
  }

  readonly #run = (): void => {
    const endMs = performance.now() + SLICE_MS;
    for (const step of this.#waiting) {
      if (performance.now() >= endMs) break;
      this.#waiting.delete(step);
      step();
    }
    this.#isScheduled = this.#waiting.size > 0;
    if (this.#isScheduled) setImmediate(this.#run);
  };
}
