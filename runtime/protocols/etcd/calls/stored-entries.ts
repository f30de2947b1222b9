/** The entries of a response that are still in the store, and are encoded straight from there. */
import type { OpenRange } from '../../../../actors/ranges/open-range.ts';
import type { BorrowedBytes } from '../../../../actors/storage/state/borrowed-bytes.ts';
import type { Field, Fields, Layout } from '../schema.ts';
import type { Page } from './page.ts';

/** It stands in a message for the value of a field of key-values. Its figures come from measuring. */
export class StoredEntries {
  readonly range: OpenRange;
  length = 0;
  /** As protocol buffers, each with its tag. */
  bytes = 0;
  more = false;
  count = 0;

  constructor(range: OpenRange) {
    this.range = range;
  }
}

/** Encoded bytes, or entries and the way to add the record of each to a page. */
export type Part =
  | Buffer
  | {
      readonly entries: StoredEntries;
      readonly write: (record: BorrowedBytes, page: Page) => void;
    };

/** Whether this value of the field is, or has within it, any StoredEntries. */
export function isStored({ kind, isList, layout }: Field, value: unknown): boolean {
  if (value instanceof StoredEntries) return true;
  if (kind !== 'message' || !value) return false;
  return (isList ? (value as object[]) : [value]).some((item) => holdsStored(layout, item));
}

export function holdsStored(layout: Layout, message: object): boolean {
  return layout.some((field) => isStored(field, (message as Fields)[field.name]));
}
