/** The panels for users' charts that a cluster and a trace share. */
import type { ChartOutline, InstanceView } from '../../trace/chart-view.ts';
import { formatTransition } from '../view/drawing.ts';
import { legible } from '../view/text.ts';
import { byId, html, note, show } from './dom.ts';
import { drawingOf } from './layout-worker.ts';
import { usersChart } from './panels.ts';
import type { Marks } from './viewport.ts';

export interface ChartScene extends Marks {
  readonly title: string;
  readonly names: readonly string[];
  readonly name: string;
  readonly outline: ChartOutline;
  readonly counts?: ReadonlyMap<string, number>;
  /** The state whose instances are listed. */
  readonly filter?: string;
}

export interface StepRow {
  readonly when: string;
  readonly text: string;
  readonly outcome: string;
  readonly isFault?: boolean;
}

const COMPACT = new Intl.NumberFormat('en', { notation: 'compact', maximumSignificantDigits: 2 });

export function showUsersChart(scene: ChartScene, redraw: () => void): void {
  const { names, outline, counts, fired, active } = scene;
  show(byId('machine-title'), legible(scene.title));
  const tabs = names.map((name) =>
    html('button', { 'data-chart': name, 'aria-pressed': `${name === scene.name}` }, name),
  );
  show(byId('charts'), ...(names.length > 1 ? tabs : []));
  usersChart.show(drawingOf(outline, redraw));
  usersChart.mark(scene);
  for (const state of byId('machine-drawing').querySelectorAll<SVGElement>('[data-state]')) {
    const path = state.dataset.state ?? '';
    const count = counts?.get(path) ?? 0;
    state.classList.toggle('counted', count > 0);
    state.classList.toggle('filter', path === scene.filter);
    const badge = state.querySelector('.count text');
    if (badge) show(badge, count === 0 ? '' : count < 10_000 ? `${count}` : COMPACT.format(count));
  }
  const described = outline.states.filter((it) => it.description && active.includes(it.path));
  const taken = outline.transitions.filter(({ id }) => fired.has(id)).map(formatTransition);
  show(
    byId('machine-meaning'),
    ...described
      .slice(-1)
      .flatMap((it) => [html('b', {}, legible(it.name)), ` ${legible(it.description ?? '')} `]),
    html('span', { class: 'quiet' }, taken.length > 0 ? `Fired: ${taken.join('; ')}` : ''),
  );
}

export function showNoChart(reason: string): void {
  show(byId('machine-title'), 'Your machine');
  for (const id of ['charts', 'machine-meaning']) show(byId(id));
  usersChart.show(reason);
}

/** The fields that differ from those `before` are marked. */
export function cardOf(instance: InstanceView, before?: InstanceView): HTMLElement[] {
  const { state, status, context, outcome, timers, effects, children } = instance;
  const part = (name: string, ...content: HTMLElement[]): HTMLElement =>
    html('div', { 'data-part': name }, html('h3', {}, name), ...content);

  const list = (name: string, items: readonly string[]): HTMLElement =>
    part(
      name,
      ...(items.length > 0 ? items.map((it) => html('p', {}, legible(it))) : [note('none')]),
    );
  const earlier = before && new Map(before.context);
  const fields = (context ?? []).map(([name, value]) =>
    html(
      'p',
      { class: earlier && earlier.get(name) !== value ? 'changed' : '' },
      html('span', { class: 'quiet' }, `${legible(name)} `),
      html('code', {}, legible(value)),
    ),
  );
  const absence = context ? 'empty' : 'hidden: see --inspect-values';
  return [
    part('State', html('p', {}, html('b', {}, legible(state) || '–'), ' ', statusOf(status))),
    ...(outcome === undefined ? [] : [list(status === 'error' ? 'Error' : 'Output', [outcome])]),
    list('Timers', timers),
    list('Effects', effects),
    ...(children.length > 0 ? [list('Children', children)] : []),
    part('Context', ...(fields.length > 0 ? fields : [note(absence)])),
  ];
}

export function statusOf(status: string): HTMLElement {
  return html('span', { 'data-status': status }, status === 'active' ? '' : legible(status));
}

/** The row at `place` is marked, and is brought into view whenever it is another. */
export function showSteps(rows: readonly StepRow[], place: number, absence = ''): void {
  const list = byId('steps');
  const items = rows.map(({ when, text, outcome, isFault }, at) =>
    html(
      'button',
      { 'data-step': at, 'aria-current': `${at === place}`, class: isFault ? 'fault' : '' },
      html('span', { class: 'quiet' }, when),
      html('span', {}, legible(text), html('br'), html('b', {}, legible(outcome))),
    ),
  );
  show(list, ...(items.length > 0 ? items : [note(absence)]));
  const shown = `${place} ${rows[place]?.when} ${list.clientHeight}`;
  if (list.dataset.shown !== shown) list.children[place]?.scrollIntoView({ block: 'nearest' });
  list.dataset.shown = shown;
}
