/** The end of each peer's log as a strip of slots, as in the paper's figures. */
import type { Standing } from '../view/overview.ts';
import { clip } from '../view/text.ts';
import { MAX_SLOTS, type Slot } from '../view/wire.ts';
import type { LogMarks } from '../view/world.ts';
import { byId, show, svg } from './dom.ts';
import type { Scene } from './scene.ts';

const [LEFT, RIGHT, TOP] = [16, 92, 16];
const [CELL_HEIGHT, ROW_HEIGHT] = [20, 28];
/** Enlarged, the panel has room for what each slot holds. */
const CELL_WIDTHS = { usual: 62, enlarged: 200 };
const LETTER_WIDTH = 7;

export function showLogs({ standings }: Scene): void {
  const strips = byId('strips');
  const width = strips.clientWidth;
  const cellWidth = CELL_WIDTHS[strips.closest('.enlarged') ? 'enlarged' : 'usual'];
  const count = Math.min(MAX_SLOTS, Math.max(2, Math.floor((width - LEFT - RIGHT) / cellWidth)));
  const last = Math.max(count, ...standings.map(({ log }) => log?.lastIndex ?? 0));
  const indexes = Array.from({ length: count }, (_, column) => last - count + 1 + column);
  const heading = indexes.map((index, column) =>
    svg(
      'text',
      { class: 'centred quiet', x: LEFT + (column + 0.5) * cellWidth, y: 11 },
      `${index}`,
    ),
  );
  const rows = standings.map((standing, row) =>
    svg(
      'g',
      {
        transform: `translate(0 ${TOP + 2 + row * ROW_HEIGHT})`,
        class: ['down', 'silent'].includes(standing.office) ? 'stale' : '',
        'data-log': standing.seat,
      },
      svg('text', { y: 14, 'font-weight': 'bold' }, `${standing.seat}`),
      ...drawStrip(standing, indexes, width, cellWidth),
    ),
  );
  const height = TOP + standings.length * ROW_HEIGHT;
  show(
    strips,
    svg(
      'svg',
      { width, height, role: 'img', 'aria-label': 'The end of each log' },
      ...heading,
      ...rows,
    ),
  );
}

function drawStrip(
  { log, peer, isWatched }: Standing,
  indexes: number[],
  width: number,
  cellWidth: number,
): SVGElement[] {
  if (!log) {
    const why = isWatched ? 'not reported yet' : 'known only to that peer and the leader';
    return [svg('text', { class: 'quiet', x: LEFT + 4, y: 14 }, why)];
  }
  const [first = 1] = indexes;
  const cells = indexes.map((index, column) => {
    const slot = peer.slots?.find((known) => known.index === index);
    return drawCell(
      index,
      stateOf(index, log, slot),
      slot,
      LEFT + column * cellWidth,
      cellWidth - 3,
    );
  });
  const marker = (name: string, index: number, y: number, point: number): SVGElement => {
    const x = LEFT + (index - first + 1) * cellWidth - 1.5;
    const d = index < first - 1 ? '' : `M${x - 5} ${y}h10l-5 ${point}z`;
    return svg('path', { class: name, d });
  };
  const figure = (name: string, text: string, x: number, y: number): SVGElement =>
    svg('text', { class: `ending ${name}`, x, y }, text);
  const { lastExecuted, globalLastExecuted } = log;
  // Two long numbers fit only one above the other.
  const isStacked = lastExecuted >= 10_000;
  const figures = [
    figure(
      'last-executed',
      `▲ ${lastExecuted}`,
      isStacked ? width : width - 46,
      isStacked ? 8 : 14,
    ),
    figure('global', `▼ ${globalLastExecuted}`, width, isStacked ? 20 : 14),
  ];
  const behind = first - 1 - log.lastIndex;
  const note = svg(
    'text',
    { class: 'quiet', x: LEFT + 6, y: 14 },
    behind > 0 ? `← ${behind} more behind` : '',
  );
  return [
    ...cells,
    marker('last-executed', lastExecuted, CELL_HEIGHT + 2, -8),
    marker('global', globalLastExecuted, -2, 8),
    ...figures,
    note,
  ];
}

function stateOf(index: number, log: LogMarks, slot: Slot | undefined): string {
  if (index <= log.trimmed) return 'trimmed';
  if (index <= log.lastExecuted) return 'executed';
  if (index <= log.lastCommitted) return 'committed';
  if (index > log.lastIndex) return 'absent';
  return slot || index === log.lastIndex ? 'in-progress' : 'hole';
}

function drawCell(
  index: number,
  state: string,
  slot: Slot | undefined,
  x: number,
  width: number,
): SVGElement {
  const held = state === 'absent' ? undefined : slot;
  return svg(
    'g',
    { class: state },
    svg(
      'title',
      {},
      `Slot ${index}, ${state}${held ? `: ${held.text} at ballot ${held.ballot}` : ''}`,
    ),
    svg('rect', { x, width, height: CELL_HEIGHT, rx: 3 }),
    svg(
      'text',
      { class: 'centred', x: x + width / 2, y: 14 },
      abridge(held?.text ?? '', Math.floor(width / LETTER_WIDTH)),
    ),
  );
}

/** Keys that share a prefix differ at their ends, and events by their types. */
function abridge(text: string, length: number): string {
  const [, verb, word = ''] = /^(put|send) ([^=, ]+)/.exec(text) ?? [];
  if (verb === undefined || text.length <= length || length > 20) return clip(text, length);
  if (verb === 'send') return clip(word, length);
  return word.length <= 4 ? `put ${word}` : `put …${word.slice(-2)}`;
}
