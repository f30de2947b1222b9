import type { Standing } from '../view/overview.ts';
import type { Entry } from '../view/timeline.ts';
import type { Hello } from '../view/wire.ts';
import type { World } from '../view/world.ts';

/** The moment that every panel shows. */
export interface Scene {
  readonly hello: Hello;
  readonly entries: readonly Entry[];
  /** The last of the entries that has happened. */
  readonly place: number;
  readonly isPaused: boolean;
  readonly timeMs: number;
  readonly world: World;
  readonly standings: readonly Standing[];
  /** The peer whose charts are shown. */
  readonly seat: number;
}

export function formatTime({ epochMs }: Hello, timeMs: number): string {
  if (epochMs === undefined) return `${timeMs.toFixed(1)} ms`;
  return formatClock(epochMs + timeMs);
}

export function formatClock(dateMs: number): string {
  const time = new Date(dateMs);
  return `${time.toTimeString().slice(0, 8)}.${`${time.getMilliseconds()}`.padStart(3, '0')}`;
}
