/** The buttons and keys that move through time, which serve whichever view is shown. */
import type { Direction } from '../view/player.ts';
import { byId, show, svg } from './dom.ts';

export const PLAY_STEP_MS = 350;

export interface Stepper {
  step(direction: Direction): void;
  leap(direction: Direction): void;
  goTo(place: number): void;
  togglePause(): void;
  /** To the previous or the next chart. */
  turn(direction: Direction): void;
  redraw(): void;
}

export interface Position {
  readonly place: number;
  readonly length: number;
  readonly isPaused: boolean;
  readonly verb: 'Pause' | 'Play' | 'Resume';
  readonly clock: string;
  /** The places that get a mark, by its class. */
  readonly landmarks?: Readonly<Record<'fault' | 'leader', readonly number[]>>;
}

/** The last chart is followed by the first. */
export function neighbourOf<Name>(
  name: Name,
  names: readonly Name[],
  direction: Direction,
): Name | undefined {
  return names.at((names.indexOf(name) + direction) % names.length);
}

export function showPosition({ place, length, isPaused, verb, clock, landmarks }: Position): void {
  document.body.dataset.paused = `${isPaused}`;
  show(byId('pause'), verb);
  show(byId('clock'), clock);
  Object.assign(byId('scrubber'), { max: Math.max(0, length - 1), value: place });
  const paths = Object.entries(landmarks ?? {}).map(([name, places]) => {
    const xs = new Set(places.map((at) => Math.round((1000 * at) / Math.max(1, length - 1))));
    return svg('path', { class: name, d: [...xs].map((x) => `M${x} 0v6`).join('') });
  });
  show(byId('landmarks'), ...paths);
}
