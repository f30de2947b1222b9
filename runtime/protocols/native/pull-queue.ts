/** The watches or followers that are wanted and pending, which take turns while the outbox has room. */
import type { Outbox } from './outbox.ts';

/** A pull may look through much history, so other work gets a turn after this many. */
const MAX_PULLS_PER_TURN = 128;

export class PullQueue<Feed> {
  readonly #outbox: Outbox;
  readonly #pull: (feed: Feed) => void;
  readonly #due = new Set<Feed>();
  #turn: NodeJS.Immediate | undefined;

  constructor(outbox: Outbox, pull: (feed: Feed) => void) {
    this.#outbox = outbox;
    this.#pull = pull;
  }

  /** `resume` must follow. */
  add(feed: Feed): void {
    this.#due.add(feed);
  }

  delete(feed: Feed): void {
    this.#due.delete(feed);
  }

  resume(): void {
    if (this.#due.size > 0 && this.#outbox.hasRoom) this.#turn ??= setImmediate(this.#serve);
  }

  readonly #serve = (): void => {
    let pulls = 0;
    for (const feed of this.#due) {
      if (++pulls > MAX_PULLS_PER_TURN || !this.#outbox.hasRoom) break;
      this.#due.delete(feed);
      this.#pull(feed);
    }
    this.#turn = undefined;
    this.resume();
  };
}
