/** Line charts as SVG. A figure paints its own background, so it can be read on any page. */

export type Point = readonly [x: number, y: number];

export interface Panel {
  readonly title?: string;
  /** The axes' names, with their units. Both start at zero. */
  readonly x: string;
  readonly y: string;
  /** Lines of one label look the same in every panel. */
  readonly lines: readonly { readonly label: string; readonly points: readonly Point[] }[];
  readonly events?: readonly { label: string; from: number; to?: number }[];
  readonly hasDots?: boolean;
}

export interface Figure {
  readonly title: string;
  readonly rows: readonly (readonly Panel[])[];
}

const WIDTH = 880;
const ROW_HEIGHT = 270;
const MARGIN = { left: 72, right: 24, top: 30, bottom: 48 };
const LEGEND = { top: 54, rowHeight: 20, columns: 2 };
/** From Okabe and Ito's palette for colour-blind readers. The dashes tell lines apart as well. */
const COLOURS = ['#2b8cd6', '#009e73', '#d55e00', '#cc79a7', '#c99000'];
const DASHES = ['none', '8 3', '2 3', '10 3 2 3', '5 5'];

const STYLE = `
svg { --page: #fff; --ink: #1f2328; --grid: #d8dee4; font: 13px system-ui, sans-serif }
@media (prefers-color-scheme: dark) { svg { --page: #0d1117; --ink: #e6edf3; --grid: #30363d } }
text { fill: #1f2328; fill: var(--ink) }
.page { fill: #fff; fill: var(--page) }
.grid { stroke: #d8dee4; stroke: var(--grid) }
.event { fill: #888; fill-opacity: 0.15; stroke: #888; stroke-dasharray: 4 3 }
.line { fill: none; stroke-width: 2; stroke-linejoin: round }
.title { font-weight: 600 }
.middle { text-anchor: middle }
.end { text-anchor: end }`;

const round = (value: number): number => Math.round(10 * value) / 10;

function text(x: number, y: number, words: string, attributes = ''): string {
  const escaped = words.replace(/[&<>]/g, (character) => `&#${character.charCodeAt(0)};`);
  return `<text x="${round(x)}" y="${round(y)}" ${attributes}>${escaped}</text>`;
}

function path(points: readonly Point[], attributes: string): string {
  const places = points.map(([x, y]) => `${round(x)},${round(y)}`);
  return `<polyline points="${places.join(' ')}" ${attributes}/>`;
}

const stroke = (index: number): string =>
  `class="line" stroke="${COLOURS[index]}" stroke-dasharray="${DASHES[index]}"`;

/** Round numbers from zero to at least the largest value. */
export function ticksFor(values: readonly number[]): number[] {
  const largest = Math.max(0, ...values) || 1;
  const power = 10 ** Math.floor(Math.log10(largest / 6));
  const step = power * ([1, 2, 5].find((factor) => largest / (factor * power) <= 6) ?? 10);
  const length = Math.ceil(largest / step) + 1;
  return Array.from({ length }, (_, index) => Number((index * step).toPrecision(6)));
}

function drawPanel(panel: Panel, width: number, labels: readonly string[]): string[] {
  const { left, top } = MARGIN;
  const [right, bottom] = [width - MARGIN.right, ROW_HEIGHT - MARGIN.bottom];
  const all = panel.lines.flatMap(({ points }) => points);
  const [xTicks, yTicks] = [ticksFor(all.map(([x]) => x)), ticksFor(all.map(([, y]) => y))];
  const xOf = (x: number) => round(left + ((right - left) * x) / Math.max(...xTicks));
  const yOf = (y: number) => round(bottom - ((bottom - top) * y) / Math.max(...yTicks));
  const number = (value: number) => value.toLocaleString('en-US');
  return [
    ...xTicks.flatMap((x) => [
      `<path class="grid" d="M${xOf(x)} ${top}V${bottom}"/>`,
      text(xOf(x), bottom + 17, number(x), 'class="middle"'),
    ]),
    ...yTicks.flatMap((y) => [
      `<path class="grid" d="M${left} ${yOf(y)}H${right}"/>`,
      text(left - 7, yOf(y) + 4, number(y), 'class="end"'),
    ]),
    ...(panel.title ? [text(left, top - 10, panel.title, 'class="title"')] : []),
    text((left + right) / 2, bottom + 36, panel.x, 'class="middle"'),
    text(-(top + bottom) / 2, 22, panel.y, 'class="middle" transform="rotate(-90)"'),
    ...(panel.events ?? []).flatMap(({ label, from, to = from }) => [
      `<path class="event" d="M${xOf(from)} ${top}V${bottom}${to > from ? `H${xOf(to)}V${top}` : ''}"/>`,
      text(xOf((from + to) / 2), top - 6, label, 'class="middle"'),
    ]),
    ...panel.lines.flatMap(({ label, points }) => {
      const index = labels.indexOf(label);
      const places = points.map(([x, y]): Point => [xOf(x), yOf(y)]);
      const dot = ([x, y]: Point) => `<circle cx="${x}" cy="${y}" r="3" fill="${COLOURS[index]}"/>`;
      return [path(places, stroke(index)), ...(panel.hasDots ? places.map(dot) : [])];
    }),
  ];
}

export function drawFigure({ title, rows }: Figure): string {
  const labels = [...new Set(rows.flat().flatMap(({ lines }) => lines.map(({ label }) => label)))];
  const legend = labels.flatMap((label, index) => {
    const x = MARGIN.left + ((index % LEGEND.columns) * (WIDTH - MARGIN.left)) / LEGEND.columns;
    const y = LEGEND.top + Math.floor(index / LEGEND.columns) * LEGEND.rowHeight;
    return [`<path d="M${x} ${y - 4}h32" ${stroke(index)}/>`, text(x + 40, y, label)];
  });
  const top = LEGEND.top + Math.ceil(labels.length / LEGEND.columns) * LEGEND.rowHeight - 10;
  const panels = rows.flatMap((row, down) =>
    row.flatMap((panel, across) => [
      `<g transform="translate(${(across * WIDTH) / row.length} ${top + down * ROW_HEIGHT})">`,
      ...drawPanel(panel, WIDTH / row.length, labels),
      '</g>',
    ]),
  );
  const height = top + rows.length * ROW_HEIGHT + 6;
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}">`,
    `<style>${STYLE}</style>`,
    '<rect class="page" width="100%" height="100%" rx="6"/>',
    text(MARGIN.left, 28, title, 'class="title" font-size="16"'),
    ...legend,
    ...panels,
    '</svg>\n',
  ].join('\n');
}
