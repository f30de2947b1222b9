/** A laid-out statechart as SVG. The page and the docs show the same drawing. */

export interface Transition {
  readonly id: string;
  readonly source: string;
  /** Absent if the chart stays where it is. */
  readonly target?: string;
  readonly event: string;
  readonly guard?: string;
  readonly actions: readonly string[];
}

export type Box = readonly [x: number, y: number, width: number, height: number];

/** A line of a label. `detail` follows `text` in a quieter colour. */
export interface Line {
  readonly text: string;
  readonly detail: string;
  /** The ids of the transitions that it stands for. */
  readonly transitions: readonly string[];
}

export interface DrawnState {
  readonly path: string;
  readonly name: string;
  /** A region is one of several that are active at once. */
  readonly shape: 'root' | 'leaf' | 'compound' | 'region';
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
  column: 160,
} as const;

/** It needs the colours of theme.ts. */

export function formatTransition({ event, guard, actions }: Transition): string {
  return `${event}${guard ? ` [${guard}]` : ''}${actions.length ? ` / ${actions.join(', ')}` : ''}`;
}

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
    shape('rect', { x, y, width, height, rx: 7 }),
    ...(state.isInitial ? [shape('circle', { cx: left + 3.5, cy: y + 12.5, r: 3.5 })] : []),
    shape('text', { class: 'name', x: left + indent, y: y + 17 }, [state.name]),
    ...(state.shape === 'root'
      ? state.lines.flatMap((line, place) =>
          drawLines(drawing, [line], left + METRICS.column * (place + 1), y + 6),
        )
      : drawLines(drawing, state.lines, left, y + METRICS.heading)),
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
