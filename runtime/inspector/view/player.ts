/** Where in the timeline the page stands: at its newest step, or paused at an earlier one. */
import { type Filter, isShown } from './rows.ts';
import type { Entry, Timeline } from './timeline.ts';

export type Direction = -1 | 1;

export class Player {
  readonly #timeline: Timeline;
  /** The timeline as it was when paused, so that nothing moves or is forgotten under the reader. */
  #held: { readonly entries: readonly Entry[]; place: number } | undefined;

  constructor(timeline: Timeline) {
    this.#timeline = timeline;
  }

  get isPaused(): boolean {
    return this.#held !== undefined;
  }

  get entries(): readonly Entry[] {
    return this.#held?.entries ?? this.#timeline.entries;
  }

  get place(): number {
    return this.#held?.place ?? this.entries.length - 1;
  }

  resume(): void {
    this.#held = undefined;
  }

  /** Pauses there. */
  goTo(place: number): void {
    const entries = this.#held?.entries ?? [...this.entries];
    this.#held = { entries, place: Math.min(Math.max(place, 0), entries.length - 1) };
  }

  /** To the next row of the sequence diagram. */
  step(direction: Direction, filter: Filter): void {
    this.#seek(direction, (entry) => isShown(entry, filter));
  }

  leap(direction: Direction): void {
    this.#seek(direction, isLandmark);
  }

  /** With nothing more to find, it goes as far as it can. */
  #seek(direction: Direction, isWanted: (entry: Entry) => boolean): void {
    const { entries } = this;
    let place = this.place + direction;
    while (entries[place] && !isWanted(entries[place] as Entry)) place += direction;
    this.goTo(place);
  }
}

export function isLandmark({ step, became }: Entry): boolean {
  return became === 'leader' || step.event?.kind === 'fault';
}
