/** A run of users' charts as JSON. `checkChart` writes it, and the inspector steps through it. */
import { type ChartOutline, type ChartRun, type ChartStep, STATE_TYPES } from './chart-view.ts';
import { type Check, having, isObject, isText, listOf, optional } from './checks.ts';
import type { Trace } from './trace.ts';

export interface ChartTrace extends Pick<Trace, 'version' | 'title' | 'violation'>, ChartRun {}

const isTexts = listOf(isText);
const isOutline = having({
  states: listOf(
    having({
      path: isText,
      name: isText,
      type: (type) => STATE_TYPES.some((each) => each === type),
      description: optional(isText),
      entry: isTexts,
      exit: isTexts,
      invokes: isTexts,
    }),
  ),
  transitions: listOf(
    having({
      id: isText,
      source: isText,
      targets: isTexts,
      event: isText,
      guard: optional(isText),
      actions: isTexts,
    }),
  ),
});
const isField: Check = (field) => isTexts(field) && (field as string[]).length === 2;
const isStep = having({
  instance: isText,
  text: isText,
  fired: isTexts,
  instances: listOf(
    having({
      name: isText,
      key: isText,
      state: isText,
      active: isTexts,
      status: isText,
      context: optional(listOf(isField)),
      outcome: optional(isText),
      timers: isTexts,
      effects: isTexts,
      children: isTexts,
    }),
  ),
});

/** What is wrong with the charts or the steps that a file holds, if anything. */
export function damageIn({ charts, steps }: ChartTrace): string | undefined {
  const outlines = isObject(charts) ? Object.entries(charts) : [];
  if (outlines.length === 0) return 'it has no charts';
  const paths = new Map<string, ReadonlySet<string>>();
  for (const [name, outline] of outlines) {
    const own = isOutline(outline) && pathsOf(outline);
    if (!own) return `its chart ${JSON.stringify(name.slice(0, 100))} is malformed`;
    paths.set(name, own);
  }
  const fits = ({ instances }: ChartStep): boolean =>
    instances.every(
      ({ name, active }) => paths.has(name) && active.every((path) => paths.get(name)?.has(path)),
    );
  const damaged = steps.findIndex((step) => !isStep(step) || !fits(step));
  return damaged < 0 ? undefined : `its step ${damaged + 1} is malformed`;
}

/** Nothing, unless the states make a tree and every transition stays within it. */
function pathsOf({ states, transitions }: ChartOutline): ReadonlySet<string> | undefined {
  if (states[0]?.path !== '') return undefined;
  const paths = new Set(['']);
  for (const { path } of states.slice(1)) {
    if (paths.has(path) || !paths.has(path.slice(0, Math.max(0, path.lastIndexOf('.'))))) {
      return undefined;
    }
    paths.add(path);
  }
  const ends = transitions.flatMap(({ source, targets }) => [source, ...targets]);
  return ends.every((path) => paths.has(path)) ? paths : undefined;
}
