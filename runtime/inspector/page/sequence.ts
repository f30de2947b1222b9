/** The sequence diagram: a lifeline for each peer, and the newest message at the bottom. */
import { type Filter, isLost, type Row, rowsThrough } from '../view/rows.ts';
import { clip } from '../view/text.ts';
import type { Entry } from '../view/timeline.ts';
import { topicOf } from '../view/topics.ts';
import type { Passage } from '../view/wire.ts';
import { byId, html, show, svg } from './dom.ts';
import { formatTime, type Scene } from './scene.ts';

const [HEAD_HEIGHT, ROW_HEIGHT] = [26, 25];
/** Between a text and the lifelines beside it. */
const CLEARANCE = 4;
const PILL_PADDING = 6;

const ruler = document.createElement('canvas').getContext('2d') as CanvasRenderingContext2D;

/** From where to where a text may reach. */
type Span = readonly [left: number, right: number];
/** A message that changes a peer's state takes two rows: its arrow, and then the new state. */
type Part = Row & { readonly isCause?: boolean };

interface Lanes {
  readonly width: number;
  /** Between two lifelines. */
  readonly pitch: number;
  /** As CSS gives it, with no weight. */
  readonly font: string;
  xOf(seat: number): number;
}

/** Returns the entries drawn, by the number in each row's `data-row`. */
export function showSequence(scene: Scene, filter: Filter): (Entry | undefined)[] {
  const { standings, entries, place } = scene;
  const frame = byId('rows');
  const { clientWidth: width, clientHeight: height } = frame;
  const xOf = (seat: number): number => {
    const lane = standings.findIndex((standing) => standing.seat === seat);
    return Math.round(((Math.max(0, lane) + 0.5) * width) / standings.length) + 0.5;
  };
  const heads = standings.map(({ seat, office }) =>
    svg(
      'g',
      { class: office },
      svg('line', { class: 'lifeline', x1: xOf(seat), x2: xOf(seat), y1: 20, y2: height }),
      svg('circle', { class: 'pill', cx: xOf(seat), cy: 12, r: 9.5 }),
      svg('text', { class: 'centred', x: xOf(seat), y: 16, 'font-weight': 'bold' }, `${seat}`),
    ),
  );
  const count = Math.max(1, Math.floor((height - HEAD_HEIGHT) / ROW_HEIGHT));
  const rows = rowsThrough(entries, place, count, filter).flatMap(partsOf).slice(-count);
  const { fontSize, fontFamily } = getComputedStyle(frame);
  const lanes = { width, pitch: width / standings.length, font: `${fontSize} ${fontFamily}`, xOf };
  const current = scene.isPaused ? entries[place] : undefined;
  const drawn = rows.map((row, at) =>
    svg(
      'g',
      {
        transform: `translate(0 ${HEAD_HEIGHT + at * ROW_HEIGHT})`,
        ...('entry' in row && {
          class: row.entry === current ? 'row current' : 'row',
          'data-row': at,
        }),
      },
      svg('rect', { class: 'band', width, height: ROW_HEIGHT, rx: 4 }),
      ...drawRow(row, lanes),
    ),
  );
  show(
    frame,
    svg(
      'svg',
      { width, height, role: 'img', 'aria-label': 'Sequence diagram' },
      ...heads,
      ...drawn,
    ),
  );
  const hint = html(
    'span',
    { class: 'quiet' },
    'Click a message, or press ←, to see the cluster as it was then.',
  );
  show(byId('detail'), ...(current ? detailOf(scene, current) : [hint]));
  const isSampled = standings.some(({ peer, office }) => peer.isSampled && office !== 'down');
  const notes = [isSampled && 'sampled under load', scene.hello.hidesValues && 'values hidden'];
  show(byId('sampling'), notes.filter(Boolean).join(' · '));
  return rows.map((row) => ('entry' in row ? row.entry : undefined));
}

function partsOf(row: Row): Part[] {
  if (!('entry' in row) || !row.entry.became) return [row];
  const { event } = row.entry.step;
  const isRemote = event && 'type' in event && event.from !== event.to;
  return isRemote ? [{ ...row, isCause: true }, row] : [row];
}

function drawRow(row: Part, lanes: Lanes): SVGElement[] {
  const { width, pitch } = lanes;
  const across: Span = [0, width];
  if ('heartbeats' in row) {
    const text = `${row.heartbeats} ${row.heartbeats === 1 ? 'heartbeat' : 'heartbeats'}`;
    return [drawLabel('heartbeats', '', `· · ·  ${text}  · · ·`, [width / 2, 16], across, lanes)];
  }
  const { step, became } = row.entry;
  const { event, seat = 0 } = step;
  if (event?.kind === 'fault') return [drawPill('down', event.text, width / 2, across, lanes)];
  const x = lanes.xOf(seat);
  const lane: Span = [Math.max(0, x - pitch), Math.min(width, x + pitch)];
  if (became && !row.isCause) {
    const [office = '', ...inner] = became.split('.');
    return [drawPill(office, inner.at(-1) ?? office, x, lane, lanes)];
  }
  if (!event) return [];
  if (!('type' in event)) {
    const text = event.kind === 'timer' ? event.name.replace(/^\w+ (?=after )/, '') : event.text;
    return [drawLabel('local', '', text, [x, 16], lane, lanes)];
  }
  if (event.from !== event.to) return [drawArrow(event, isLost(row.entry), lanes)];
  return [drawLabel(topicOf(event.type), event.type, ` → ${event.address}`, [x, 16], lane, lanes)];
}

function drawArrow(passage: Passage, isCrossed: boolean, lanes: Lanes): SVGElement {
  const [from, to] = [lanes.xOf(passage.from), lanes.xOf(passage.to)];
  const way = Math.sign(to - from);
  const [end, y] = [isCrossed ? to - 12 * way : to, 19.5];
  const head = isCrossed ? `M${end - 4} ${y - 4}l8 8m0 -8l-8 8` : `M${end} ${y}l${-7 * way} -3v6z`;
  const topic = topicOf(passage.type);
  const span: Span = [Math.min(from, to), Math.max(from, to)];
  return svg(
    'g',
    { class: isCrossed ? `${topic} lost` : topic, 'data-message': passage.type },
    svg('path', { class: 'shaft', d: `M${from} ${y}H${end}` }),
    svg('path', { d: head }),
    drawLabel(topic, passage.type, gistOf(passage), [(from + to) / 2, 12], span, lanes),
  );
}

function gistOf({ type, fields }: Passage): string {
  const { ballot, index, value, lastCommitted, leader } = fields;
  const words = [
    ballot !== undefined && type !== 'probed' && ballot,
    leader !== undefined && (leader === 'none' ? 'no leader' : `hears ${leader}`),
    index !== undefined && topicOf(type) !== 'election' && `#${index}`,
    lastCommitted !== undefined && `to #${lastCommitted}`,
    value !== undefined && clip(`${value}`, 200),
  ];
  return ` ${words.filter(Boolean).join(' ')}`;
}

function drawLabel(
  topic: string,
  type: string,
  rest: string,
  [x, y]: readonly [number, number],
  span: Span,
  lanes: Lanes,
): SVGElement {
  const { text, middle } = fit(type + rest, type.length, x, span, lanes);
  return svg(
    'text',
    { class: `label centred ${topic}`, x: middle, y },
    svg('title', {}, type + rest),
    svg('tspan', { class: 'type' }, text.slice(0, type.length)),
    svg('tspan', { class: 'quiet' }, text.slice(type.length)),
  );
}

function drawPill(office: string, whole: string, x: number, span: Span, lanes: Lanes): SVGElement {
  const inside: Span = [span[0] + PILL_PADDING, span[1] - PILL_PADDING];
  const { text, middle, length } = fit(whole, 0, x, inside, lanes);
  const width = length + 2 * PILL_PADDING;
  return svg(
    'g',
    { class: office },
    svg('title', {}, whole),
    svg('rect', { class: 'pill', x: middle - width / 2, y: 3.5, width, height: 18, rx: 9 }),
    svg('text', { class: 'centred', x: middle, y: 16.5 }, text),
  );
}

/** Cuts a text, whose first letters may be bold, to a span, and centres it as near `x` as it can. */
function fit(
  whole: string,
  boldLetters: number,
  x: number,
  [left, right]: Span,
  { font }: Lanes,
): { text: string; middle: number; length: number } {
  const measure = (text: string, weight: string): number => {
    ruler.font = `${weight} ${font}`;
    return ruler.measureText(text).width;
  };
  const lengthOf = (text: string): number =>
    measure(text.slice(0, boldLetters), 'bold') + measure(text.slice(boldLetters), 'normal');
  const room = right - left - 2 * CLEARANCE;
  let [text, length] = [whole, lengthOf(whole)];
  // Whole words go first, since half a number would mislead.
  while (length > room && text.length > 1) {
    const kept = text.replace(/…$/, '');
    const space = kept.lastIndexOf(' ');
    text = space > 0 ? `${kept.slice(0, space)}…` : clip(kept, kept.length - 1);
    length = lengthOf(text);
  }
  const half = length / 2 + CLEARANCE;
  return { text, length, middle: Math.min(Math.max(x, left + half), right - half) };
}

function detailOf({ hello }: Scene, entry: Entry): (Node | string)[] {
  const { event, seat, timeMs } = entry.step;
  const time = html('span', { class: 'quiet' }, `${formatTime(hello, timeMs)} `);
  if (!event) return [time, seat === undefined ? '' : `Peer ${seat} reports where it stands.`];
  if (event.kind === 'timer') return [time, `A timer of peer ${seat}: ${event.name}`];
  if (!('type' in event)) return [time, event.text];
  const fields = Object.entries(event.fields).map(([name, value]) => `${name} ${value}`);
  const route = ` from ${event.from} to ${event.to}'s ${event.address}${isLost(entry) ? ', lost' : ''}`;
  return [time, html('b', {}, event.type), route, html('br'), fields.join(' · ')];
}
