import { deepStrictEqual } from 'node:assert';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { OperatorError } from '../../../../actors/host/operator-error.ts';
import { DamageError } from '../../../../actors/storage/errors.ts';
import {
  FIRST_GROUP_AT,
  newSegment,
  SEALS_AT,
  segmentName,
} from '../../../../actors/storage/wal/format.ts';
import { endOfData } from '../../../../actors/storage/wal/segment.ts';
import {
  diskWith,
  type Files,
  filesOf,
  fold,
  identity,
  logOf,
  open,
  recordOf,
  SEGMENT_BYTES,
} from './fixtures.ts';

const records = Array.from({ length: 11 }, (_, i) => recordOf(i + 1));
const whole = fold(records);
const files = filesOf(logOf(records).disk);
const [first, middle, last, spare] = [1, 2, 3, 4].map(segmentName);

const dataEnd = (bytes: Uint8Array) => endOfData(Buffer.from(bytes), 0);
const recover = (found: Files) => open(diskWith(found));
const without = (...names: string[]) =>
  Object.fromEntries(Object.entries(files).filter(([name]) => !names.includes(name)));

function edited(name: string, edit: (bytes: Uint8Array) => unknown, base = files): Files {
  const bytes = base[name].slice();
  edit(bytes);
  return { ...base, [name]: bytes };
}

/** The message of the DamageError, or undefined if nothing at all was lost. */
function damageIn(found: Files): string | undefined {
  try {
    deepStrictEqual(recover(found).recovered, whole);
    return undefined;
  } catch (error) {
    if (error instanceof DamageError) return error.message;
    throw error;
  }
}

test('the sample log has three segments in use and a spare', () => {
  expect(Object.keys(files)).toEqual([first, middle, last, spare]);
  expect(dataEnd(files[spare])).toBeLessThanOrEqual(FIRST_GROUP_AT);
  expect(damageIn(files)).toBeUndefined();
});

describe.each([
  ['inside a segment', 60],
  ['that closes and outgrows its segment', 700],
])('a torn group %s', (_, bytes) => {
  const { disk, wal } = logOf(records);
  wal.append(recordOf(12, bytes), () => {});
  const unsynced = filesOf(disk);
  const [start, end] = [dataEnd(files[last]), dataEnd(unsynced[last])];

  test('is dropped and cleared, wherever it is cut', () => {
    for (let cut = start; cut < end; cut++) {
      const zeroed = unsynced[last].slice().fill(0, cut);
      const torn = cut % 2 === 0 ? zeroed : zeroed.subarray(0, Math.max(cut, SEGMENT_BYTES));
      const after = diskWith({ ...unsynced, [last]: torn });
      const { recovered, droppedTailBytes } = open(after);
      deepStrictEqual(recovered, whole);
      expect(droppedTailBytes).toBe(dataEnd(torn) - start);
      after.crash();
      expect(dataEnd(after.read(last))).toBe(start);
    }
  });

  test('is dropped when only its later part was kept', () => {
    for (let cut = start + 4; cut < end; cut += 7) {
      const { recovered, droppedTailBytes } = recover(
        edited(last, (b) => b.fill(0, start, cut), unsynced),
      );
      deepStrictEqual(recovered, whole);
      expect(droppedTailBytes).toBe(end - start);
    }
  });

  test('is kept if it is whole after all, and from then on counts as synced', () => {
    const after = diskWith(unsynced);
    expect(open(after).recovered).toEqual(fold([...records, recordOf(12, bytes)]));
    expect(damageIn(edited(last, (b) => b.fill(0, start), filesOf(after)))).toContain(last);
  });
});

describe('damage', () => {
  test.each([first, middle, last])('a flipped bit anywhere in the data of %s is named', (name) => {
    for (let at = 0, end = dataEnd(files[name]); at < end; at += at < 600 ? 1 : 5) {
      const message = damageIn(edited(name, (b) => b.fill(b[at] ^ (1 << (at % 8)), at, at + 1)));
      // Either seal can stand in for the other.
      if (at >= SEALS_AT && at < FIRST_GROUP_AT) expect(message).toBeUndefined();
      else {
        const offset = Number(message?.match(`${name} is damaged at offset (\\d+)`)?.[1]);
        expect(offset).toBeLessThanOrEqual(at);
      }
    }
  });

  test('zeros from any point to the end of the log are not taken for a torn tail', () => {
    for (let at = 0, end = dataEnd(files[last]); at < end; at += 3) {
      expect(damageIn(edited(last, (b) => b.fill(0, at)))).toContain(last);
    }
  });

  test.each([SEALS_AT, SEALS_AT + 16])(
    'without the seal at %i, all but the last group is covered',
    (at) => {
      const found = filesOf(logOf(records.slice(0, 4)).disk);
      const third = dataEnd(logOf(records.slice(0, 2)).disk.read(first));
      const zeroed = edited(first, (b) => b.fill(0, at, at + 16).fill(0, third), found);
      expect(damageIn(zeroed)).toContain(`offset ${third}`);
    },
  );

  test('a later segment exposes a lost group whose seal was lost too', () => {
    const beforeItsLastGroup = logOf(records.slice(0, 7)).disk.read(middle);
    expect(damageIn({ ...files, [middle]: beforeItsLastGroup })).toMatch(/later segment has more/);
  });

  test.each([
    [[first], first],
    [[middle], middle],
    [[last], last],
    [[last, spare], last],
    [[first, middle, last], last],
    [[first, middle, last, spare], first],
  ])('losing %j is noticed', (lost, named) => {
    expect(damageIn(without(...lost))).toContain(`${named} is missing`);
  });

  test('losing only the spare loses nothing', () => {
    expect(damageIn(without(spare))).toBeUndefined();
  });

  test.each([first, middle, last])('truncating %s is noticed', (name) => {
    for (const length of [0, 100, FIRST_GROUP_AT, 1000, SEGMENT_BYTES - 1]) {
      expect(damageIn({ ...files, [name]: files[name].subarray(0, length) })).toContain(name);
    }
  });

  test.each([{ clusterId: 'cluster-b' }, { id: 17 }, { incarnation: 'second' }])(
    'a segment of %j is refused',
    (other) => {
      const { head } = newSegment({ ...identity, ...other }, 2, SEGMENT_BYTES);
      expect(damageIn(edited(middle, (b) => b.set(head)))).toMatch(
        new RegExp(`belongs to .*${Object.values(other)[0]}.*, not .*cluster-a`),
      );
    },
  );

  test('a segment under the name of another is refused', () => {
    expect(damageIn({ ...files, [middle]: files[first] })).toContain(`written as ${first}`);
  });

  test('a group is valid only where it was written', () => {
    const { disk } = logOf([recordOf(1), recordOf(2)]);
    const group = logOf([recordOf(1)])
      .disk.read(first)
      .subarray(FIRST_GROUP_AT);
    disk.write(first, dataEnd(disk.read(first)), group.subarray(0, dataEnd(group)));
    expect(open(disk)).toMatchObject({
      recovered: { lastCommitted: 1 },
      droppedTailBytes: dataEnd(group),
    });
    const moved = edited(last, (b) => b.set(group.subarray(0, dataEnd(group)), FIRST_GROUP_AT));
    expect(damageIn(moved)).toContain(`offset ${FIRST_GROUP_AT}`);
  });

  test('a damaged log is left as it was found', () => {
    const found = edited(last, (b) => b.fill(7, 600, 610));
    const disk = diskWith(found);
    expect(() => open(disk)).toThrow(/--replace/);
    deepStrictEqual(filesOf(disk), found);
  });

  test('random bytes anywhere are either harmless or reported', () => {
    const noise = fc.uint8Array({ minLength: 1, maxLength: 300, size: 'max' });
    const names = fc.constantFrom(...Object.keys(files));
    fc.assert(
      fc.property(names, fc.nat(SEGMENT_BYTES - 300), noise, (name, at, bytes) => {
        expect(damageIn(edited(name, (b) => b.set(bytes, at))) ?? name).toContain(name);
      }),
      { seed: 1, numRuns: 500 },
    );
  });
});

test('a newer format is not called damage', () => {
  const newer = edited(first, (bytes) => {
    const head = Buffer.from(bytes.buffer);
    head.write('"format":2', head.indexOf('"format":1'));
    head.writeUInt32LE(crc32(head.subarray(0, SEALS_AT - 4)), SEALS_AT - 4);
  });
  expect(() => recover(newer)).toThrow(OperatorError);
});
