import type { StateValue } from './wire.ts';

/** The path of every active state, parents first. */
export function activePaths(state: StateValue | undefined, prefix = ''): string[] {
  if (state === undefined) return [];
  if (typeof state === 'string') return [prefix + state];
  return Object.entries(state).flatMap(([name, inner]) => [
    prefix + name,
    ...activePaths(inner, `${prefix}${name}.`),
  ]);
}

/** The states that every batch, save or heartbeat passes through. */
const ROUTINE_STATE =
  /\.((un)?announced|synced|syncing|leading\.s(urveying|leeping)|(un)?saved|saving|keepingUp)$/;

/** The same for two states of a chart if only routine work lies between them. */
export function phaseOf(state: StateValue | undefined): string {
  return activePaths(state)
    .filter((path) => !ROUTINE_STATE.test(path))
    .join(' ');
}
