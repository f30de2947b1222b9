import type { Key, KeyRange } from '../../machines/state/kv/commands.ts';
import { type Span, spanOf } from '../../machines/state/kv/tables.ts';

/** Finds the items whose range holds a key, without visiting the others. */
export class WatchIndex<Item extends { readonly range: KeyRange }> {
  readonly items = new Set<Item>();
  readonly #byKey = new Map<Key, Set<Item>>();
  readonly #spans = new Map<Item, Span>();
  /** Built when it is next needed, so that many changes cost one sort. */
  #tree: Branch<Item> | undefined;

  add(item: Item): void {
    const { key, end } = item.range;
    this.items.add(item);
    if (end) {
      this.#spans.set(item, spanOf(item.range));
      this.#tree = undefined;
    } else {
      this.#byKey.set(key, (this.#byKey.get(key) ?? new Set<Item>()).add(item));
    }
  }

  delete(item: Item): void {
    const { key } = item.range;
    this.items.delete(item);
    if (this.#spans.delete(item)) this.#tree = undefined;
    const sharing = this.#byKey.get(key);
    if (sharing?.delete(item) && sharing.size === 0) this.#byKey.delete(key);
  }

  holding(key: Key): Item[] {
    const found = [...(this.#byKey.get(key) ?? [])];
    if (this.#spans.size === 0) return found;
    this.#tree ??= build([...this.#spans].sort(([, a], [, b]) => (a.from < b.from ? -1 : 1)));
    search(this.#tree, key, found);
    return found;
  }
}

/** An interval tree: ordered by `from`, with the furthest `to` in each branch as its `reach`. */
interface Branch<Item> {
  readonly item: Item;
  readonly span: Span;
  readonly reach: string;
  readonly left: Branch<Item> | undefined;
  readonly right: Branch<Item> | undefined;
}

function build<Item>(sorted: readonly [Item, Span][]): Branch<Item> | undefined {
  if (sorted.length === 0) return undefined;
  const middle = sorted.length >> 1;
  const [item, span] = sorted[middle] as [Item, Span];
  const left = build(sorted.slice(0, middle));
  const right = build(sorted.slice(middle + 1));
  let reach = span.to;
  for (const child of [left, right]) if (child && child.reach > reach) reach = child.reach;
  return { item, span, reach, left, right };
}

function search<Item>(branch: Branch<Item> | undefined, key: Key, found: Item[]): void {
  if (!branch || branch.reach <= key) return;
  search(branch.left, key, found);
  if (branch.span.from > key) return;
  if (key < branch.span.to) found.push(branch.item);
  search(branch.right, key, found);
}
