/** A response in JSON whose entries are still in the store. */
import type { BorrowedBytes } from '../../../../actors/storage/state/borrowed-bytes.ts';
import { entryOf, keyOf } from '../../../../machines/state/kv/record.ts';
import type { Page } from '../calls/page.ts';
import { isStored, type Part, StoredEntries } from '../calls/stored-entries.ts';
import { type Field, type Fields, isZero, type Layout } from '../schema.ts';
import { jsonOf } from './codec.ts';

const text = (characters: string): Buffer => Buffer.from(characters);

/** The message, cut at its StoredEntries. */
export function partsOf(layout: Layout, message: object): Part[] {
  const members = layout.flatMap((field): Part[][] => {
    const value = (message as Fields)[field.name];
    if (isZero(field, value) || (value instanceof StoredEntries && value.length === 0)) return [];
    const parts = isStored(field, value)
      ? partsOfValue(field, value)
      : [text(JSON.stringify(jsonOf([field], message)[field.jsonName]))];
    return [[text(`"${field.jsonName}":`), ...parts]];
  });
  return [text('{'), ...joined(members), text('}')];
}

function partsOfValue({ isList, layout }: Field, value: unknown): Part[] {
  const parts =
    value instanceof StoredEntries
      ? [{ entries: value, write: writerOf(layout, value.range.keysOnly) }]
      : joined(((isList ? value : [value]) as object[]).map((item) => partsOf(layout, item)));
  return isList ? [text('['), ...parts, text(']')] : parts;
}

function joined(items: readonly Part[][]): Part[] {
  return items.flatMap((parts, index) => (index === 0 ? parts : [text(','), ...parts]));
}

function writerOf(
  layout: Layout,
  keysOnly: boolean,
): (borrowed: BorrowedBytes, page: Page) => void {
  let separator = '';
  return (borrowed, page) => {
    const record = borrowed.view();
    const entry = entryOf(keyOf(record), record, keysOnly);
    // Names, numbers and base64 take one byte a character.
    const json = separator + JSON.stringify(jsonOf(layout, entry));
    const start = page.extend(json.length);
    page.bytes.write(json, start, 'latin1');
    separator = ',';
  };
}
