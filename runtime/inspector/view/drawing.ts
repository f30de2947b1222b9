/** A laid-out statechart as SVG. The page and the docs show the same drawing. */
import type { Transition } from '../../trace/chart-view.ts';
import { legible } from './text.ts';

export type Box = readonly [x: number, y: number, width: number, height: number];

/** A line of a label. `detail` follows `text` in a quieter colour. */
export interface Line {
  readonly text: string;
  readonly detail: string;
  /** The ids of the transitions that it stands for. */
  readonly transitions: readonly string[];
  /** The root's lines run across, so each has a place of its own. */
  readonly at?: readonly [x: number, y: number];
}

export interface DrawnState {
  readonly path: string;
  readonly name: string;
  /** A region is one of several that are active at once. */
  readonly shape: 'root' | 'leaf' | 'compound' | 'region' | 'final' | 'history';
  readonly isInitial: boolean;
  readonly meaning: string;
  readonly box: Box;
  readonly lines: readonly Line[];
}

export interface DrawnArrow {
  readonly points: readonly (readonly [number, number])[];
  readonly box: Box;
  readonly lines: readonly Line[];
  /** Also those that begin or end inside the states that it joins. */
  readonly transitions: readonly string[];
}

export interface Drawing {
  readonly width: number;
  readonly height: number;
  readonly states: readonly DrawnState[];
  readonly arrows: readonly DrawnArrow[];
  readonly transitions: readonly Transition[];
  /** Each state has room for the number of instances in it. */
  readonly hasCounts?: boolean;
}

export interface Shape {
  readonly tag: string;
  readonly attributes: Readonly<Record<string, string | number>>;
  readonly children: readonly (Shape | string)[];
}

/** In pixels. The layout leaves room by the same figures. */
export const METRICS = {
  name: 14,
  text: 12,
  line: 14,
  heading: 24,
  inset: 8,
  dot: 11,
  count: 38,
} as const;

export function formatTransition({ event, guard, actions }: Transition): string {
  const steps = actions.length > 0 ? ` / ${actions.join(', ')}` : '';
  return legible(`${event}${guard ? ` [${guard}]` : ''}${steps}`);
}

/** Of the active states, those that hold no other. */
export function innermostStates({ states }: Drawing, active: readonly string[]): DrawnState[] {
  return states.filter(
    ({ path }) => active.includes(path) && !active.some((other) => other.startsWith(`${path}.`)),
  );
}

/** It needs the colours of theme.css. */
export function draw(drawing: Drawing): Shape {
  const { width, height, states, arrows } = drawing;
  return shape('svg', { class: 'drawing', viewBox: `0 0 ${width} ${height}` }, [
    ...states.map((state) => drawState(drawing, state)),
    ...arrows.map((arrow) => drawArrow(drawing, arrow)),
  ]);
}

function drawState(drawing: Drawing, state: DrawnState): Shape {
  const [x, y, width, height] = state.box;
  const left = x + METRICS.inset;
  const indent = state.isInitial ? METRICS.dot : 0;
  return shape('g', { class: `state ${state.shape}`, 'data-state': state.path }, [
    shape('title', {}, [state.meaning]),
    shape('rect', { x, y, width, height, rx: state.shape === 'history' ? 14 : 7 }),
    ...(state.shape === 'final'
      ? [shape('rect', { x: x + 3, y: y + 3, width: width - 6, height: height - 6, rx: 4.5 })]
      : []),
    ...(state.isInitial ? [shape('circle', { cx: left + 3.5, cy: y + 12.5, r: 3.5 })] : []),
    shape('text', { class: 'name', x: left + indent, y: y + 17 }, [state.name]),
    ...(state.shape === 'root'
      ? state.lines.flatMap(({ at: [dx, dy] = [0, 0], ...line }) =>
          drawLines(drawing, [line], left + dx, y + 6 + dy),
        )
      : drawLines(drawing, state.lines, left, y + METRICS.heading)),
    ...(drawing.hasCounts && state.shape !== 'root' ? [drawCount(x + width - 5, y + 5)] : []),
  ]);
}

/** The page fills it in. */
function drawCount(right: number, y: number): Shape {
  const width = METRICS.count - 4;
  return shape('g', { class: 'count' }, [
    shape('rect', { x: right - width, y, width, height: 15, rx: 7.5 }),
    shape('text', { x: right - width / 2, y: y + 11.5 }),
  ]);
}

function drawArrow(drawing: Drawing, { points, box, lines, transitions }: DrawnArrow): Shape {
  const [[fromX, fromY] = [0, 0], [x, y] = [0, 0]] = points.slice(-2);
  const [dx, dy] = [Math.sign(x - fromX), Math.sign(y - fromY)];
  const barb = (side: number): string => `${x - 7 * dx + side * dy},${y - 7 * dy + side * dx}`;
  return shape('g', { class: 'arrow', 'data-transitions': transitions.join('|') }, [
    shape('path', { d: `M${points.join(' L')}` }),
    shape('polygon', { points: `${x},${y} ${barb(3.5)} ${barb(-3.5)}` }),
    ...drawLines(drawing, lines, box[0], box[1]),
  ]);
}

function drawLines(drawing: Drawing, lines: readonly Line[], x: number, top: number): Shape[] {
  return lines.map(({ text, detail, transitions }, place) => {
    const whole = drawing.transitions.filter(({ id }) => transitions.includes(id));
    const y = top + METRICS.line * place + 11;
    return shape('g', { class: 'line', 'data-transitions': transitions.join('|') }, [
      shape('title', {}, [whole.map(formatTransition).join('\n') || text + detail]),
      shape('text', { x, y }, [text, shape('tspan', { class: 'detail' }, [detail])]),
    ]);
  });
}

function shape(
  tag: string,
  attributes: Shape['attributes'],
  children: Shape['children'] = [],
): Shape {
  return { tag, attributes, children };
}
