/** Lays a chart out with ELK. The result is committed, so the package needs no layout library. */
import ELK, { type ElkNode } from 'elkjs';
import type { AnyStateNode } from 'xstate';
import { type ChartName, charts } from '../../../machines/paxos/roles.ts';
import { nameOf, pathOf, transitionsOf } from '../../../runtime/inspector/tap/transitions.ts';
import {
  type Box,
  type Drawing,
  type DrawnState,
  type Line,
  METRICS,
  type Transition,
} from '../../../runtime/inspector/view/drawing.ts';
import { MEANINGS } from './meanings.ts';

const OPTIONS = {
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
};

/** A state's children run downwards, except in these. It makes the charts fit a laptop's screen. */
const SIDEWAYS: Record<ChartName, readonly string[]> = {
  prepareLoop: ['', 'candidate'],
  proposer: ['', 'leading'],
  acceptor: ['', 'serving'],
  commitLoop: [],
  executor: [],
  operation: [],
  liveness: [''],
  handover: [],
};

const PADDING = 8;
const MAX_LINE_LENGTH = 30;

/** A state and all that is inside it, from its own top left corner. */
type Part = Omit<Drawing, 'transitions'>;

const elk = new ELK();

/**
 * Each state's children are laid out apart. Routing every transition through the whole hierarchy
 * makes the prepare loop three screens wide, so one that crosses a border is written in its source
 * instead, and its arrow joins the two siblings that hold its ends.
 */
export async function layOut(role: ChartName): Promise<Drawing> {
  const transitions = [...transitionsOf(charts[role]).values()];
  return { ...(await layOutState(role, charts[role].root, transitions)), transitions };
}

async function layOutState(role: ChartName, node: AnyStateNode, all: Transition[]): Promise<Part> {
  const path = pathOf(node);
  const children = Object.values(node.states);
  const parts = await Promise.all(children.map((child) => layOutState(role, child, all)));
  const holderOf = (state = ''): number =>
    children.findIndex((child) => `${state}.`.startsWith(`${pathOf(child)}.`));
  const crossing = all.filter(({ source, target }) => {
    const [from, to] = [holderOf(source), holderOf(target)];
    return from >= 0 && to >= 0 && from !== to;
  });
  const bundles = groupBy(crossing, (it) => `${holderOf(it.source)} ${holderOf(it.target)}`);
  const labels = bundles.map((bundle) => labelOf(bundle.filter(joinsSiblings)));
  const graph: ElkNode = await elk.layout({
    id: 'state',
    layoutOptions: {
      ...OPTIONS,
      'elk.direction': SIDEWAYS[role].includes(path) ? 'RIGHT' : 'DOWN',
      // The order of the definition reads best, except that it makes the follower twice as wide.
      'elk.layered.cycleBreaking.strategy': path === 'follower' ? 'GREEDY' : 'MODEL_ORDER',
    },
    children: parts.map(({ width, height }, place) => ({ id: `${place}`, width, height })),
    edges: bundles.map(([{ source, target }], place) => ({
      id: `arrow ${place}`,
      sources: [`${holderOf(source)}`],
      targets: [`${holderOf(target)}`],
      labels: labels[place].length > 0 ? [{ text: 'label', ...sizeOf(labels[place]) }] : [],
    })),
  });

  const lines = bodyOf(node, all);
  const body = node.parent
    ? sizeOf(lines)
    : { width: (lines.length + 1) * METRICS.column, height: 0 };
  const nameWidth = widthOf(node.key, METRICS.name * 1.08) + (isInitial(node) ? METRICS.dot : 0);
  const top = METRICS.heading + body.height + (body.height > 0 ? 5 : 1);
  const [, , innerWidth, innerHeight] = boxOf(graph);
  const width = Math.max(body.width, nameWidth, innerWidth) + 2 * METRICS.inset;
  const height = top + (children.length > 0 ? innerHeight + PADDING : 0);
  const left = Math.round((width - innerWidth) / 2);
  const state: DrawnState = {
    path,
    name: node.key,
    shape: shapeOf(node),
    isInitial: isInitial(node),
    meaning: MEANINGS[role][path] ?? '',
    box: [0, 0, width, height],
    lines,
  };
  const arrows = (graph.edges ?? []).map(({ sections = [], labels: [label] = [] }, place) => ({
    points: sections
      .flatMap(({ startPoint, bendPoints = [], endPoint }) => [startPoint, ...bendPoints, endPoint])
      .map(({ x, y }) => [Math.round(x), Math.round(y)] as const),
    box: boxOf(label),
    lines: labels[place],
    transitions: bundles[place].map(({ id }) => id),
  }));
  const inside = parts.map((part, place) => {
    const [x, y] = boxOf(graph.children?.[place]);
    return moved(part, left + x, top + y);
  });
  inside.push(moved({ width, height, states: [], arrows }, left, top));
  return {
    width,
    height,
    states: [state, ...inside.flatMap((part) => part.states)],
    arrows: inside.flatMap((part) => part.arrows),
  };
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

function joinsSiblings({ source, target = source }: Transition): boolean {
  const parentOf = (path: string): string => path.replace(/\.?[^.]*$/, '');
  return target !== source && source !== '' && parentOf(source) === parentOf(target);
}

function isInitial({ parent, key }: AnyStateNode): boolean {
  return parent?.config.initial === key;
}

function shapeOf(node: AnyStateNode): DrawnState['shape'] {
  if (!node.parent) return 'root';
  if (node.parent.type === 'parallel') return 'region';
  return node.type === 'atomic' ? 'leaf' : 'compound';
}

/** An arrow's steps are left to its tooltip, and its guard goes on a line of its own. */
function labelOf(group: readonly Transition[]): Line[] {
  return groupBy(group, ({ guard }) => guard).flatMap((alike) => {
    const transitions = alike.map(({ id }) => id);
    const [{ guard }] = alike;
    const events = alike.map(({ event }) => event).join(', ');
    const words = events === 'always' && guard ? [] : events.split(/(?<=^after) /);
    return [
      ...words.map((text) => ({ text, detail: '', transitions })),
      ...(guard ? [{ text: '', detail: `[${guard}]`, transitions }] : []),
    ];
  });
}

/** What a state does on entry and on exit, and those of its transitions that no label names. */
function bodyOf(node: AnyStateNode, all: readonly Transition[]): Line[] {
  const own = all.filter((each) => each.source === pathOf(node) && !joinsSiblings(each));
  const edges = (['entry', 'exit'] as const).flatMap((text) => {
    // XState adds actions of its own, to start and cancel the timers.
    const steps = [node.config[text] ?? []].flat().map(nameOf);
    return steps.length > 0 ? { text, detail: ` / ${steps.join(', ')}`, transitions: [] } : [];
  });
  const inner = own.flatMap(({ id, source, target, event, guard, actions }): Line[] => {
    const transitions = [id];
    const condition = guard ? ` [${guard}]` : '';
    if (target === undefined || target === source) {
      const steps = actions.length > 0 ? ` / ${actions.join(', ')}` : '';
      return [{ text: target ? `↻ ${event}` : event, detail: condition + steps, transitions }];
    }
    const text = event === 'always' && guard ? '' : event;
    return [{ text, detail: `${condition} → ${target.split('.').at(-1)}`, transitions }];
  });
  return [...edges, ...inner].flatMap((line) => (node.type === 'atomic' ? wrap(line) : line));
}

function wrap(line: Line): Line[] {
  const at = line.detail.search(/ [/→] /);
  if (at < 0 || (line.text + line.detail).length <= MAX_LINE_LENGTH) return [line];
  return [
    { ...line, detail: line.detail.slice(0, at) },
    { ...line, text: '', detail: `\u00a0\u00a0${line.detail.slice(at)}` },
  ];
}

function sizeOf(lines: readonly Line[]): { width: number; height: number } {
  const widths = lines.map(({ text, detail }) => widthOf(text + detail, METRICS.text));
  return { width: Math.max(0, ...widths), height: lines.length * METRICS.line };
}

/** A little over the width in Arial. */
function widthOf(text: string, sizePx: number): number {
  const emsOf = (letter: string): number => {
    if (/[ijltf\sI,/[\]]/.test(letter)) return 0.28;
    if (/[mwMW↻→]/.test(letter)) return 0.9;
    return letter === 'r' ? 0.34 : /[A-Z]/.test(letter) ? 0.72 : 0.56;
  };
  return Math.ceil([...text].reduce((ems, letter) => ems + emsOf(letter), 0) * sizePx);
}

function boxOf({ x = 0, y = 0, width = 0, height = 0 }: Partial<ElkNode> = {}): Box {
  return [Math.round(x), Math.round(y), Math.round(width), Math.round(height)];
}

function groupBy<Item>(items: readonly Item[], keyOf: (item: Item) => unknown) {
  const groups = new Map<unknown, [Item, ...Item[]]>();
  for (const item of items) {
    const group = groups.get(keyOf(item));
    if (group) group.push(item);
    else groups.set(keyOf(item), [item]);
  }
  return [...groups.values()];
}
