/** The sequence diagram: a lifeline for each peer, and the newest message at the bottom. */
import { type Filter, isLost, type Row, rowsThrough } from '../view/rows.ts';
import type { Entry } from '../view/timeline.ts';
import { topicOf } from '../view/topics.ts';
import type { Passage } from '../view/wire.ts';
import { byId, clip, html, show, svg } from './dom.ts';
import { formatTime, type Scene } from './scene.ts';

const [HEAD_HEIGHT, ROW_HEIGHT] = [26, 25];
/** A little over the mean, in pixels. */
const LETTER_WIDTH = 6.5;

interface Lanes {
  readonly width: number;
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
  const rows = rowsThrough(entries, place, Math.floor((height - HEAD_HEIGHT) / ROW_HEIGHT), filter);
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
      ...drawRow(row, { width, xOf }),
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

function drawRow(row: Row, lanes: Lanes): SVGElement[] {
  const middle = lanes.width / 2;
  if ('heartbeats' in row) {
    const text = `${row.heartbeats} ${row.heartbeats === 1 ? 'heartbeat' : 'heartbeats'}`;
    return [drawLabel('heartbeats', '', `· · ·  ${text}  · · ·`, middle, 16, lanes)];
  }
  const { step, became } = row.entry;
  const { event, seat = 0 } = step;
  if (event?.kind === 'fault') return [drawPill('down', event.text, middle, lanes)];
  const x = lanes.xOf(seat);
  const isRemote = event && 'type' in event && event.from !== event.to;
  if (became) {
    const [office = '', ...inner] = became.split('.');
    const pill = drawPill(office, inner.at(-1) ?? office, x, lanes);
    // The message that brought the change runs into its pill.
    return isRemote ? [drawArrow(event, false, lanes, x), pill] : [pill];
  }
  if (!event) return [];
  if (!('type' in event)) {
    return [
      drawLabel(
        'local',
        '',
        event.kind === 'timer' ? `timer: ${event.name}` : event.text,
        x,
        16,
        lanes,
      ),
    ];
  }
  if (isRemote) return [drawArrow(event, isLost(row.entry), lanes)];
  return [drawLabel(topicOf(event.type), event.type, ` → ${event.address}`, x, 16, lanes)];
}

/** `pillX` is where a pill will cover its head. */
function drawArrow(passage: Passage, isCrossed: boolean, lanes: Lanes, pillX?: number): SVGElement {
  const [from, to] = [lanes.xOf(passage.from), lanes.xOf(passage.to)];
  const way = Math.sign(to - from);
  const [end, y] = [isCrossed ? to - 12 * way : to, 19.5];
  const head = isCrossed ? `M${end - 4} ${y - 4}l8 8m0 -8l-8 8` : `M${end} ${y}l${-7 * way} -3v6z`;
  const topic = topicOf(passage.type);
  const beside =
    pillX === undefined ? undefined : pillX - way * (42 + (passage.type.length * LETTER_WIDTH) / 2);
  return svg(
    'g',
    { class: isCrossed ? `${topic} lost` : topic, 'data-message': passage.type },
    svg('path', { class: 'shaft', d: `M${from} ${y}H${end}` }),
    svg('path', { d: beside === undefined ? head : '' }),
    drawLabel(
      topic,
      passage.type,
      beside === undefined ? gistOf(passage) : '',
      beside ?? (from + to) / 2,
      13,
      lanes,
    ),
  );
}

function gistOf({ type, fields }: Passage): string {
  const { ballot, index, value, lastCommitted, leader } = fields;
  const words = [
    ballot !== undefined && type !== 'probed' && ballot,
    leader !== undefined && (leader === 'none' ? 'no leader' : `hears ${leader}`),
    index !== undefined && topicOf(type) !== 'election' && `#${index}`,
    lastCommitted !== undefined && `to #${lastCommitted}`,
    value !== undefined && clip(`${value}`, 22),
  ];
  return ` ${words.filter(Boolean).join(' ')}`;
}

function drawLabel(
  topic: string,
  type: string,
  rest: string,
  x: number,
  y: number,
  lanes: Lanes,
): SVGElement {
  const { text, middle } = fit(type + rest, x, lanes);
  return svg(
    'text',
    { class: `label centred ${topic}`, x: middle, y },
    svg('tspan', { class: 'type' }, type),
    svg('tspan', { class: 'quiet' }, text.slice(type.length)),
  );
}

function drawPill(office: string, whole: string, x: number, lanes: Lanes): SVGElement {
  const { text, middle, half } = fit(whole, x, lanes);
  return svg(
    'g',
    { class: office },
    svg('rect', { class: 'pill', x: middle - half, y: 3.5, width: 2 * half, height: 18, rx: 9 }),
    svg('text', { class: 'centred', x: middle, y: 16.5 }, text),
  );
}

/** Cuts a text to the diagram's width, and moves it off the edges. */
function fit(
  whole: string,
  x: number,
  { width }: Lanes,
): { text: string; middle: number; half: number } {
  const text = clip(whole, Math.floor((width - 12) / LETTER_WIDTH));
  const half = (text.length * LETTER_WIDTH) / 2 + 5;
  return { text, half, middle: Math.min(Math.max(x, half + 1), width - half - 1) };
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
