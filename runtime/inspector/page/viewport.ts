/** A statechart in a frame that zooms and pans, with its active states lit and kept in view. */
import {
  type Box,
  type Drawing,
  type DrawnState,
  draw,
  innermostStates,
  METRICS,
} from '../view/drawing.ts';
import { build, html, note, onActivate } from './dom.ts';

/** A chart is fitted to its frame unless its text would be under the first size. It then has the second. */
const [MIN_FITTED_PX, SCROLLED_PX] = [10, 11];
const MAX_FITTED_SCALE = 1.25;
const [MIN_SCALE, MAX_SCALE, ZOOM_STEP] = [0.05, 3, 1.25];
const [PAN_PX, MARGIN_PX, DRAG_PX] = [80, 16, 4];

const PANS: Readonly<Record<string, readonly [number, number]>> = {
  w: [0, -1],
  a: [-1, 0],
  s: [0, 1],
  d: [1, 0],
};

export interface Marks {
  readonly active: readonly string[];
  readonly fired: ReadonlySet<string>;
  /** The view follows the active states when this changes, and is otherwise left where it is put. */
  readonly phase: string;
  readonly isStale?: boolean;
}

export class Viewport {
  readonly #frame: HTMLElement;
  #drawing: Drawing | undefined;
  #picture: SVGElement | undefined;
  /** What the reader has chosen, if anything. */
  #zoom: number | 'fit' | undefined;
  #scale = 1;
  #active: readonly string[] = [];
  #phase: string | undefined;

  constructor(frame: HTMLElement, tools: HTMLElement) {
    this.#frame = frame;
    const button = (key: string, text: string, name: string): HTMLElement =>
      html('button', { 'data-key': key, title: `${name} (${key})`, 'aria-label': name }, text);
    tools.append(
      button('-', '−', 'Zoom out'),
      button('+', '+', 'Zoom in'),
      button('f', 'Fit', 'Fit the whole chart, or go back'),
    );
    onActivate(tools, 'data-key', (key) => this.press(key));
    frame.addEventListener('wheel', (event) => this.#wheel(event), { passive: false });
    frame.addEventListener('mousedown', (event) => this.#drag(event));
    new ResizeObserver(() => this.#refit()).observe(frame, { box: 'border-box' });
  }

  get isShown(): boolean {
    return this.#frame.offsetParent !== null;
  }

  /** A text stands in for a chart that cannot be drawn. */
  show(drawing: Drawing | string): void {
    if (drawing === this.#drawing) return;
    const isText = typeof drawing === 'string';
    this.#drawing = isText ? undefined : drawing;
    this.#picture = isText ? undefined : build(draw(drawing));
    this.#frame.replaceChildren(this.#picture ?? note(`${drawing}`));
    [this.#active, this.#phase] = [[], undefined];
    this.#refit();
  }

  mark({ active, fired, phase, isStale = false }: Marks): void {
    this.#frame.classList.toggle('stale', isStale);
    for (const state of this.#frame.querySelectorAll<SVGElement>('[data-state]')) {
      state.classList.toggle('active', active.includes(state.dataset.state ?? ''));
    }
    for (const label of this.#frame.querySelectorAll<SVGElement>('[data-transitions]')) {
      const ids = label.dataset.transitions?.split('|') ?? [];
      label.classList.toggle(
        'fired',
        ids.some((id) => fired.has(id)),
      );
    }
    const before = this.#active;
    this.#active = active;
    if (phase !== this.#phase) this.#reveal(before);
    this.#phase = phase;
  }

  /** Says whether the key is one of its own. */
  press(key: string): boolean {
    const [dx, dy] = Object.hasOwn(PANS, key) ? (PANS[key] ?? []) : [];
    if (dx !== undefined && dy !== undefined) this.#frame.scrollBy(dx * PAN_PX, dy * PAN_PX);
    else if (key === 'f') {
      this.#zoom = this.#zoom === 'fit' ? undefined : 'fit';
      this.#refit();
    } else if (['+', '=', '-'].includes(key)) this.#zoomBy(key === '-' ? 1 / ZOOM_STEP : ZOOM_STEP);
    else return false;
    return true;
  }

  #refit(): void {
    const { offsetWidth, offsetHeight } = this.#frame;
    if (!this.#drawing || offsetWidth === 0) return;
    const { width, height } = this.#drawing;
    const fit = Math.min(MAX_FITTED_SCALE, (offsetWidth - 2) / width, (offsetHeight - 2) / height);
    const legible = fit * METRICS.text >= MIN_FITTED_PX ? fit : SCROLLED_PX / METRICS.text;
    this.#resize(this.#zoom === 'fit' ? fit : (this.#zoom ?? legible));
    this.#reveal([]);
  }

  #resize(scale: number): void {
    const { width = 0, height = 0 } = this.#drawing ?? {};
    this.#scale = scale;
    this.#picture?.setAttribute('width', `${Math.floor(width * scale)}`);
    this.#picture?.setAttribute('height', `${Math.floor(height * scale)}`);
  }

  /** The point under the pointer stays where it is. With no pointer, the active state stays in view. */
  #zoomBy(factor: number, pointer?: MouseEvent): void {
    const picture = this.#picture;
    if (!picture) return;
    const frame = this.#frame.getBoundingClientRect();
    const { clientX: x = frame.x + frame.width / 2, clientY: y = frame.y + frame.height / 2 } =
      pointer ?? {};
    const [before, wasSeen] = [picture.getBoundingClientRect(), this.#isInView()];
    this.#zoom = Math.min(MAX_SCALE, Math.max(MIN_SCALE, this.#scale * factor));
    this.#resize(this.#zoom);
    const after = picture.getBoundingClientRect();
    this.#frame.scrollBy(
      after.x + ((x - before.x) * after.width) / before.width - x,
      after.y + ((y - before.y) * after.height) / before.height - y,
    );
    if (!pointer && wasSeen) this.#reveal([]);
  }

  /** A pinch arrives as a wheel with Ctrl. The wheel alone scrolls, as it does anywhere. */
  #wheel(event: WheelEvent): void {
    if (!event.ctrlKey && !event.metaKey) return;
    event.preventDefault();
    this.#zoomBy(ZOOM_STEP ** Math.max(-1, Math.min(1, -event.deltaY / 25)), event);
  }

  #drag(down: MouseEvent): void {
    const frame = this.#frame;
    const { left, top } = frame.getBoundingClientRect();
    const isOnBar =
      down.clientX - left > frame.clientWidth || down.clientY - top > frame.clientHeight;
    if (down.button !== 0 || isOnBar) return;
    // With the focus, the frame would take the arrow keys from the steps.
    down.preventDefault();
    (document.activeElement as HTMLElement | null)?.blur();
    const { scrollLeft, scrollTop } = frame;
    const over = new AbortController();
    const { signal } = over;
    const move = ({ clientX, clientY }: MouseEvent): void => {
      const [dx, dy] = [clientX - down.clientX, clientY - down.clientY];
      if (Math.hypot(dx, dy) > DRAG_PX) frame.classList.add('dragged');
      frame.scrollTo(scrollLeft - dx, scrollTop - dy);
    };
    const swallow = (click: Event): void => {
      if (frame.classList.contains('dragged')) click.stopPropagation();
    };
    const end = (): void => {
      over.abort();
      frame.classList.remove('dragged');
    };
    window.addEventListener('mousemove', move, { signal });
    window.addEventListener('click', swallow, { signal, capture: true });
    window.addEventListener('mouseup', () => setTimeout(end), { signal });
  }

  #innermost(): DrawnState[] {
    return this.#drawing ? innermostStates(this.#drawing, this.#active) : [];
  }

  #isInView(): boolean {
    return this.#innermost().some(({ box }) => this.#wayTo(box, 0).every((px) => px === 0));
  }

  /** If they do not all fit, one that has just been entered has the last word. */
  #reveal(before: readonly string[]): void {
    const isNew = ({ path }: { path: string }): number => Number(!before.includes(path));
    const states = this.#innermost().reverse();
    for (const { box } of states.sort((a, b) => isNew(a) - isNew(b))) {
      if (this.#wayTo(box, 0).every((px) => px === 0)) continue;
      // With some of what is around it, where there is room.
      this.#frame.scrollBy(...this.#wayTo(box, states.length === 1 ? 5 * MARGIN_PX : MARGIN_PX));
    }
  }

  /** How far to scroll to bring a box into the frame. */
  #wayTo([x, y, width, height]: Box, marginPx: number): [number, number] {
    const { clientWidth, clientHeight } = this.#frame;
    const frame = this.#frame.getBoundingClientRect();
    const picture = this.#picture?.getBoundingClientRect() ?? frame;
    const way = (origin: number, at: number, length: number, room: number): number => {
      const [start, size] = [origin + at * this.#scale, length * this.#scale];
      const margin = Math.max(0, Math.min(marginPx, (room - size) / 2));
      return Math.min(start - margin, Math.max(0, start + size + margin - room));
    };
    return [
      way(picture.x - frame.x, x, width, clientWidth),
      way(picture.y - frame.y, y, height, clientHeight),
    ];
  }
}
