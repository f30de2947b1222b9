/**
 * Lays a chart out with ELK: users' charts in the browser, and Quorate's own in `npm run diagrams`.
 *
 * Each state's children are laid out apart. Routing every transition through the whole hierarchy
 * makes the prepare loop three screens wide, so one that crosses a border is written in its source
 * instead, and its arrow joins the two siblings that hold its ends.
 */
import type { ElkNode } from 'elkjs';
import type { ChartOutline, OutlinedState, Transition } from '../../trace/chart-view.ts';
import { type Box, type Drawing, type DrawnState, type Line, METRICS } from './drawing.ts';
import { brief, groupBy, joinsSiblings, Labels, parentOf } from './labels.ts';
import { widthOf } from './text.ts';

type Options = Readonly<Record<string, string>>;

export interface Engine {
  layout(graph: ElkNode): Promise<ElkNode>;
}

/**
 * ELK's options for the children of each state, in a chart that was arranged by hand. Any other is
 * tried several ways, and also gets labels on all its arrows, and room for counts.
 */
export type Arrangement = (path: string) => Options;

const OPTIONS: Options = {
  'elk.algorithm': 'layered',
  'elk.padding': '[top=0,left=0,bottom=0,right=0]',
  'elk.separateConnectedComponents': 'false',
  'elk.spacing.nodeNode': '12',
  'elk.spacing.edgeNode': '10',
  'elk.spacing.edgeEdge': '10',
  'elk.spacing.edgeLabel': '4',
  'elk.layered.spacing.nodeNodeBetweenLayers': '10',
  'elk.layered.spacing.edgeNodeBetweenLayers': '11',
  'elk.layered.considerModelOrder.strategy': 'NODES_AND_EDGES',
  'elk.layered.nodePlacement.strategy': 'NETWORK_SIMPLEX',
  'elk.layered.cycleBreaking.strategy': 'MODEL_ORDER',
};

const PADDING = 8;
/** The shape of the panel that a chart is shown in. */
const ASPECT = 1.6;
/** Rows that wrap are harder to follow, so they must make the drawing this much more compact. */
const WRAPPING_GAIN = 1.35;
const MIN_WRAPPED_STATES = 7;
/** With more, the best placement of the states would take many seconds. */
const MAX_SIMPLEX_ARROWS = 80;
/** A longer label would only repeat, at great cost in room, what the sources say. */
const MAX_CROSSING_LINES = 6;
const MIN_ROOT_WIDTH = 480;
const ROOT_GAP = 28;

/** A state and all that is inside it, from its own top left corner. */
type Part = Pick<Drawing, 'width' | 'height' | 'states' | 'arrows'>;

interface Bundle {
  readonly from: number;
  readonly to: number;
  /** ELK is given it the other way round, since it loses backward arrows when it wraps rows. */
  readonly isReversed: boolean;
  readonly transitions: readonly Transition[];
  readonly lines: readonly Line[];
}

export async function layOut(
  outline: ChartOutline,
  engine: Engine,
  arrangement?: Arrangement,
): Promise<Drawing> {
  const root = outline.states[0] as OutlinedState;
  const part = await new Layout(outline, engine, arrangement).partOf(root, 'root');
  return { ...part, transitions: outline.transitions, ...(!arrangement && { hasCounts: true }) };
}

class Layout {
  readonly #outline: ChartOutline;
  readonly #engine: Engine;
  readonly #arrangement: Arrangement | undefined;
  readonly #labels: Labels;

  constructor(outline: ChartOutline, engine: Engine, arrangement: Arrangement | undefined) {
    this.#outline = outline;
    this.#engine = engine;
    this.#arrangement = arrangement;
    this.#labels = new Labels(outline);
  }

  async partOf(state: OutlinedState, shape: DrawnState['shape']): Promise<Part> {
    const children = this.#childrenOf(state);
    const parts = await Promise.all(children.map((it) => this.partOf(it, shapeOf(it, state))));
    const bundles = this.#bundlesAmong(children);
    const graph = children.length > 0 ? await this.#arrange(state, parts, bundles) : undefined;
    const [, , innerWidth, innerHeight] = boxOf(graph);

    const name = brief(state.name);
    const nameWidth =
      widthOf(name, METRICS.name * 1.08) +
      (state.isInitial ? METRICS.dot : 0) +
      (this.#arrangement || shape === 'root' || shape === 'history' ? 0 : METRICS.count);
    const own = this.#labels.ofState(state);
    const body =
      shape === 'root'
        ? flowed(own, nameWidth, Math.max(innerWidth, MIN_ROOT_WIDTH))
        : { lines: own, ...sizeOf(own) };
    const top = METRICS.heading + body.height + (body.height > 0 ? 5 : 1);
    const width = Math.max(body.width, nameWidth, innerWidth) + 2 * METRICS.inset;
    const height = top + (graph ? innerHeight + PADDING : 0);
    const left = Math.round((width - innerWidth) / 2);
    const drawn: DrawnState = {
      path: state.path,
      name,
      shape,
      isInitial: state.isInitial,
      meaning: state.description ?? (name === state.name ? '' : state.name),
      box: [0, 0, width, height],
      lines: body.lines,
    };
    const arrows = (graph?.edges ?? []).map(({ id, sections = [], labels: [label] = [] }) => {
      const { lines, transitions, isReversed } = bundles[Number(id.split(' ')[1])] as Bundle;
      const points = sections
        .flatMap(({ startPoint, bendPoints = [], endPoint }) => [
          startPoint,
          ...bendPoints,
          endPoint,
        ])
        .map(({ x, y }) => [Math.round(x), Math.round(y)] as const);
      if (isReversed) points.reverse();
      return { points, box: boxOf(label), lines, transitions: transitions.map((it) => it.id) };
    });
    const inside = parts.map((part, place) => {
      const [x, y] = boxOf(graph?.children?.[place]);
      return moved(part, left + x, top + y);
    });
    inside.push(moved({ width, height, states: [], arrows }, left, top));
    return {
      width,
      height,
      states: [drawn, ...inside.flatMap((part) => part.states)],
      arrows: inside.flatMap((part) => part.arrows),
    };
  }

  /** An arrow to an earlier one runs backwards, so the first state leads and the final ones follow. */
  #childrenOf(state: OutlinedState): OutlinedState[] {
    const children = this.#outline.states.filter(
      ({ path }) => path !== '' && parentOf(path) === state.path,
    );
    const rankOf = ({ isInitial, type }: OutlinedState): number =>
      type === 'history' ? -2 : isInitial ? -1 : Number(type === 'final');
    return this.#arrangement ? children : children.sort((a, b) => rankOf(a) - rankOf(b));
  }

  #bundlesAmong(children: readonly OutlinedState[]): Bundle[] {
    const holderOf = (state: string): number =>
      children.findIndex(({ path }) => `${state}.`.startsWith(`${path}.`));
    const crossings = this.#outline.transitions.flatMap((transition) => {
      const from = holderOf(transition.source);
      const ends = from < 0 ? [] : [...new Set(transition.targets.map(holderOf))];
      return ends.filter((to) => to >= 0 && to !== from).map((to) => ({ from, to, transition }));
    });
    return groupBy(crossings, ({ from, to }) => `${from} ${to}`).map((group) => {
      const [{ from, to }] = group;
      const transitions = group.map(({ transition }) => transition);
      const [source = '', target = ''] = [children[from]?.path, children[to]?.path];
      const deep = this.#arrangement ? [] : transitions.filter((each) => !joinsSiblings(each));
      const crossing = this.#labels.ofCrossing(deep, source, target);
      const lines = [
        ...this.#labels.ofArrow(transitions.filter(joinsSiblings)),
        ...(crossing.length <= MAX_CROSSING_LINES ? crossing : []),
      ];
      return { from, to, isReversed: !this.#arrangement && to < from, transitions, lines };
    });
  }

  async #arrange(
    { path }: OutlinedState,
    parts: readonly Part[],
    bundles: readonly Bundle[],
  ): Promise<ElkNode> {
    const attempt = (options: Options): Promise<ElkNode> =>
      this.#engine.layout({
        id: 'state',
        layoutOptions: { ...OPTIONS, ...options },
        children: parts.map(({ width, height }, place) => ({ id: `${place}`, width, height })),
        edges: bundles.map(({ from, to, isReversed, lines }, place) => ({
          id: `arrow ${place}`,
          sources: [`${isReversed ? to : from}`],
          targets: [`${isReversed ? from : to}`],
          labels: lines.length > 0 ? [{ text: 'label', ...sizeOf(lines) }] : [],
        })),
      });
    if (this.#arrangement) return attempt(this.#arrangement(path));

    const shared: Options = {
      'elk.separateConnectedComponents': 'true',
      'elk.spacing.componentComponent': '12',
      'elk.aspectRatio': `${ASPECT}`,
      'elk.layered.considerModelOrder.components': 'MODEL_ORDER',
      'elk.layered.spacing.nodeNodeBetweenLayers': '14',
      ...(bundles.length > MAX_SIMPLEX_ARROWS && {
        'elk.layered.nodePlacement.strategy': 'BRANDES_KOEPF',
      }),
    };
    const extentOf = ({ width = 0, height = 0 }: ElkNode): number =>
      Math.max(width / ASPECT, height);
    const [across, down] = await Promise.all([
      attempt({ ...shared, 'elk.direction': 'RIGHT' }),
      attempt({ ...shared, 'elk.direction': 'DOWN' }),
    ]);
    const straight = extentOf(across) < extentOf(down) ? across : down;
    if (parts.length < MIN_WRAPPED_STATES) return straight;
    // ELK cannot wrap every graph.
    const wrapped = await attempt({
      ...shared,
      'elk.direction': 'RIGHT',
      'elk.layered.wrapping.strategy': 'MULTI_EDGE',
      // With its label anywhere else, an arrow that spans two rows stops at the end of the first.
      'elk.layered.edgeLabels.centerLabelPlacementStrategy': 'HEAD_LAYER',
      'elk.layered.wrapping.additionalEdgeSpacing': '4',
    }).catch(() => straight);
    return isWhole(wrapped) && WRAPPING_GAIN * extentOf(wrapped) < extentOf(straight)
      ? wrapped
      : straight;
  }
}

/** Whether every arrow reaches both of its states. */
function isWhole({ children = [], edges = [] }: ElkNode): boolean {
  const isAt = (id: string | undefined, { x, y }: { x: number; y: number }): boolean => {
    const [left, top, width, height] = boxOf(children[Number(id)]);
    return x >= left - 2 && x <= left + width + 2 && y >= top - 2 && y <= top + height + 2;
  };
  return edges.every(
    ({ sources, targets, sections: [section] = [] }) =>
      section && isAt(sources[0], section.startPoint) && isAt(targets[0], section.endPoint),
  );
}

/** The root's lines follow its name, in rows. The size leaves out the first, which is the name's. */
function flowed(
  given: readonly Line[],
  nameWidth: number,
  maxWidth: number,
): { lines: Line[]; width: number; height: number } {
  let [x, y, width] = [nameWidth + ROOT_GAP, 0, 0];
  const lines = given.map((line) => {
    const own = sizeOf([line]).width;
    if (x + own > maxWidth) [x, y] = [0, y + METRICS.line + 2];
    const at = [x, y] as const;
    width = Math.max(width, x + own);
    x += own + ROOT_GAP;
    return { ...line, at };
  });
  return { lines, width, height: y };
}

function moved(part: Part, dx: number, dy: number): Part {
  const move = ([x, y, width, height]: Box): Box => [x + dx, y + dy, width, height];
  return {
    ...part,
    states: part.states.map((state) => ({ ...state, box: move(state.box) })),
    arrows: part.arrows.map((arrow) => ({
      ...arrow,
      box: move(arrow.box),
      points: arrow.points.map(([x, y]) => [x + dx, y + dy]),
    })),
  };
}

function shapeOf({ type }: OutlinedState, parent: OutlinedState): DrawnState['shape'] {
  if (type === 'final' || type === 'history') return type;
  if (parent.type === 'parallel') return 'region';
  return type === 'atomic' ? 'leaf' : 'compound';
}

function sizeOf(lines: readonly Line[]): { width: number; height: number } {
  const widths = lines.map(({ text, detail }) => widthOf(text + detail, METRICS.text));
  return { width: Math.max(0, ...widths), height: lines.length * METRICS.line };
}

function boxOf({ x = 0, y = 0, width = 0, height = 0 }: Partial<ElkNode> = {}): Box {
  return [Math.round(x), Math.round(y), Math.round(width), Math.round(height)];
}
