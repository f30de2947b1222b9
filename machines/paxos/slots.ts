/**
 * An immutable map from slot to instance. It is kept in pages, so a change copies one page and
 * the page table rather than the whole log, and earlier snapshots of a chart stay as they were.
 */
import type { Instance } from './instance.ts';

const PAGE_SLOTS = 256;

type Page = readonly (Instance | undefined)[];
export type Slots = ReadonlyMap<number, Page>;

export const NO_SLOTS: Slots = new Map();

function pageOf(index: number): number {
  return Math.floor(index / PAGE_SLOTS);
}

export function instanceAt(slots: Slots, index: number): Instance | undefined {
  return slots.get(pageOf(index))?.[index % PAGE_SLOTS];
}

export function withInstances(slots: Slots, instances: readonly Instance[]): Slots {
  const pages = new Map(slots);
  for (const instance of instances) {
    const number = pageOf(instance.index);
    const shared = slots.get(number);
    const current = pages.get(number);
    const page = (current === shared ? (shared ?? []).slice() : current) as (
      | Instance
      | undefined
    )[];
    page[instance.index % PAGE_SLOTS] = instance;
    pages.set(number, page);
  }
  return pages;
}

export function withoutThrough(slots: Slots, last: number): Slots {
  const pages = new Map<number, Page>();
  for (const [number, page] of slots) {
    if (number > pageOf(last)) pages.set(number, page);
    if (number !== pageOf(last)) continue;
    const rest = page.map((instance) => (instance && instance.index > last ? instance : undefined));
    if (rest.some(Boolean)) pages.set(number, rest);
  }
  return pages;
}

/** The instances in slots `first` to `last`, in order, passing over holes. */
export function* instancesIn(slots: Slots, first: number, last = Infinity): Generator<Instance> {
  const numbers = [...slots.keys()].filter((n) => n >= pageOf(first) && n <= pageOf(last));
  for (const number of numbers.sort((a, b) => a - b)) {
    for (const instance of slots.get(number) ?? []) {
      if (instance && instance.index >= first && instance.index <= last) yield instance;
    }
  }
}
