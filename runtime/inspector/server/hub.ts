/** Passes a source's steps on to the open pages, a JSON line at a time, and waits for none of them. */
import type { Writable } from 'node:stream';
import type { Source } from '../sources/source.ts';
import { everyFrame } from '../tap/clock.ts';
import { FRAME_MS, type Frame, type Step } from '../view/wire.ts';

export const MAX_PAGES = 16;
/** A page with more than this unread gets no further frame until it has caught up. */
export const MAX_UNREAD_BYTES = 1024 * 1024;
/** After this many in a row it is taken for gone, so that the peers stop working for it. */
export const MAX_MISSED_FRAMES = 30_000 / FRAME_MS;
const MAX_WAITING_STEPS = 20_000;
/** The workers report at the start of a frame, and should have been heard by then. */
const LINGER_MS = 40;

/** Makes a frame into what one reader wants. */
export type Format = (frame: Frame) => unknown;

export class Hub {
  readonly #source: Source;
  readonly #pages = new Map<Writable, { format: Format; missed: number }>();
  #waiting: Step[] = [];
  #stop: (() => void)[] = [];

  constructor(source: Source) {
    this.#source = source;
  }

  get isFull(): boolean {
    return this.#pages.size >= MAX_PAGES;
  }

  add(page: Writable, format: Format = (frame) => frame): void {
    if (this.#pages.size === 0) {
      const unwatch = this.#source.watch?.((steps) => {
        if (this.#waiting.length < MAX_WAITING_STEPS) this.#waiting.push(...steps);
      });
      this.#stop = [everyFrame(LINGER_MS, () => this.#flush()), () => unwatch?.()];
    }
    this.#pages.set(page, { format, missed: 0 });
    writeLine(page, format({ steps: this.#source.opening?.() ?? [] }));
    page.once('close', () => {
      this.#pages.delete(page);
      if (this.#pages.size > 0) return;
      for (const stop of this.#stop.splice(0)) stop();
      this.#waiting = [];
    });
  }

  /** An empty frame goes out too, since it tells the page that the connection is alive. */
  #flush(): void {
    const steps = this.#waiting.sort((a, b) => a.timeMs - b.timeMs);
    this.#waiting = [];
    for (const [page, reader] of this.#pages) {
      if (page.writableLength <= MAX_UNREAD_BYTES) {
        writeLine(
          page,
          reader.format(reader.missed ? { steps, missed: reader.missed } : { steps }),
        );
        reader.missed = 0;
      } else if (++reader.missed >= MAX_MISSED_FRAMES) page.destroy();
    }
  }
}

export function writeLine(page: Writable, data: unknown): void {
  page.write(`${JSON.stringify(data)}\n`);
}
