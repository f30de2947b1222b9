/** The words on a statechart's states and arrows. */
import type { ChartOutline, OutlinedState, Transition } from '../../trace/chart-view.ts';
import type { Line } from './drawing.ts';
import { clip, legible } from './text.ts';

const MAX_LINE_LENGTH = 30;
/** A tooltip has the whole. */
const MAX_NAME_LENGTH = 36;

export function brief(text: string): string {
  return clip(legible(text), MAX_NAME_LENGTH);
}

export function parentOf(path: string): string {
  return path.slice(0, Math.max(0, path.lastIndexOf('.')));
}

/** Whether an arrow between two boxes says all there is to say of it. */
export function joinsSiblings({ source, targets }: Transition): boolean {
  const [target = source] = targets;
  const isPlain = targets.length === 1 && target !== source && source !== '' && target !== '';
  return isPlain && parentOf(source) === parentOf(target);
}

export class Labels {
  readonly #outline: ChartOutline;
  readonly #names: ReadonlyMap<string, string>;

  constructor(outline: ChartOutline) {
    this.#outline = outline;
    this.#names = new Map(outline.states.map(({ path, name }) => [path, name]));
  }

  /** An arrow's steps are left to its tooltip, and its guard goes on a line of its own. */
  ofArrow(group: readonly Transition[]): Line[] {
    return groupBy(group, ({ guard }) => guard).flatMap((alike) => {
      const transitions = alike.map(({ id }) => id);
      const [{ guard }] = alike;
      const events = packed([...new Set(alike.map(({ event }) => brief(event)))]);
      const isBare = guard !== undefined && events.join() === 'always';
      const words = isBare ? [] : events.flatMap((line) => line.split(/(?<=^after) (?=\D)/));
      return [
        ...words.map((text) => ({ text, detail: '', transitions })),
        ...(guard ? [{ text: '', detail: `[${brief(guard)}]`, transitions }] : []),
      ];
    });
  }

  /** Of those that begin or end somewhere inside the two boxes that the arrow joins. */
  ofCrossing(group: readonly Transition[], from: string, to: string): Line[] {
    const endsOf = ({ source, targets }: Transition): string[] => {
      const inside = targets.filter((target) => target.startsWith(`${to}.`));
      return [
        ...(source === from ? [] : [`from ${this.#nameOf(source)}`]),
        ...inside.map((target) => `to ${this.#nameOf(target)}`),
      ];
    };
    return groupBy(group, (each) => endsOf(each).join()).flatMap((alike) => {
      const transitions = alike.map(({ id }) => id);
      const ends = endsOf(alike[0]).map((detail) => ({ text: '', detail, transitions }));
      const lines = this.ofArrow(alike);
      const [last, end] = [lines.at(-1) as Line, ends.map(({ detail }) => detail).join(' ')];
      // On the same line, it cannot be taken to speak of the events above.
      if ((last.text + last.detail + end).length >= MAX_LINE_LENGTH) return [...lines, ...ends];
      return [...lines.slice(0, -1), { ...last, detail: `${last.detail} ${end}` }];
    });
  }

  /** What a state does, and those of its transitions that no arrow can stand for. */
  ofState(state: OutlinedState): Line[] {
    const plain = (text: string, detail: string): Line => ({ text, detail, transitions: [] });
    const own = this.#outline.transitions.filter(
      (each) => each.source === state.path && !joinsSiblings(each),
    );
    const lines = [
      ...(state.type === 'history' ? [plain('', state.isDeep ? 'deep history' : 'history')] : []),
      ...(['entry', 'exit'] as const)
        .filter((edge) => state[edge].length > 0)
        .map((edge) => plain(edge, ` / ${brief(state[edge].join(', '))}`)),
      ...state.invokes.map((name) => plain('invoke', ` ${brief(name)}`)),
      ...own.map((transition) => this.#lineOf(transition)),
    ];
    return state.type === 'atomic' && state.path !== '' ? lines.flatMap(wrap) : lines;
  }

  #lineOf({ id, source, targets, event, guard, actions }: Transition): Line {
    const transitions = [id];
    const condition = guard ? ` [${brief(guard)}]` : '';
    if (targets.every((target) => target === source)) {
      const steps = actions.length > 0 ? ` / ${brief(actions.join(', '))}` : '';
      const text = targets.length > 0 ? `↻ ${brief(event)}` : brief(event);
      return { text, detail: condition + steps, transitions };
    }
    const text = event === 'always' && guard ? '' : brief(event);
    const ends = targets.map((target) => this.#nameOf(target)).join(', ');
    return { text, detail: `${condition} → ${clip(ends, 2 * MAX_NAME_LENGTH)}`, transitions };
  }

  /** With its parent's, if another state has the same. */
  #nameOf(path: string): string {
    const name = this.#names.get(path) ?? '';
    const isShared = this.#outline.states.some((it) => it.name === name && it.path !== path);
    const parent = parentOf(path);
    const above = isShared && parent !== '' ? `${brief(this.#names.get(parent) ?? '')}.` : '';
    return above + brief(name);
  }
}

function packed(words: readonly string[]): string[] {
  const lines: string[] = [];
  for (const word of words) {
    const last = lines.pop();
    if (last === undefined) lines.push(word);
    else if (last.length + word.length < MAX_LINE_LENGTH) lines.push(`${last}, ${word}`);
    else lines.push(`${last},`, word);
  }
  return lines;
}

function wrap(line: Line): Line[] {
  const at = line.detail.search(/ [/→] /);
  if (at < 0 || (line.text + line.detail).length <= MAX_LINE_LENGTH) return [line];
  return [
    { ...line, detail: line.detail.slice(0, at) },
    { ...line, text: '', detail: `\u00a0\u00a0${line.detail.slice(at)}` },
  ];
}

export function groupBy<Item>(
  items: readonly Item[],
  keyOf: (item: Item) => unknown,
): [Item, ...Item[]][] {
  const groups = new Map<unknown, [Item, ...Item[]]>();
  for (const item of items) {
    const group = groups.get(keyOf(item));
    if (group) group.push(item);
    else groups.set(keyOf(item), [item]);
  }
  return [...groups.values()];
}
