/** Type guards for decoded data, built so that the compiler holds them to the types they check. */

export type Check<T> = (value: unknown) => value is T;
export type Fields<T> = { readonly [Key in keyof T]-?: Check<T[Key]> };

/** ID_SPACE of machines/paxos/ballot.ts. A larger id does not fit in a ballot. */
const PEER_ID_LIMIT = 2 ** 20;
/** The longest DNS name, a colon and a port. */
const MAX_ADDRESS_BYTES = 259;
const MAX_MEMBER_NAME_BYTES = 255;
const MAX_INCARNATION_BYTES = 64;

export function isNatural(value: unknown): value is number {
  return Number.isSafeInteger(value) && (value as number) >= 0;
}

export function isPeerId(value: unknown): value is number {
  return isNatural(value) && value < PEER_ID_LIMIT;
}

export function isBoolean(value: unknown): value is boolean {
  return typeof value === 'boolean';
}

export function isBytes(value: unknown): value is Uint8Array {
  return value instanceof Uint8Array;
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !isBytes(value);
}

export function text(maxBytes: number): Check<string> {
  return (value): value is string =>
    typeof value === 'string' && value !== '' && Buffer.byteLength(value) <= maxBytes;
}

export const isAddress: Check<string> = text(MAX_ADDRESS_BYTES);
export const isMemberName: Check<string> = text(MAX_MEMBER_NAME_BYTES);
export const isIncarnation: Check<string> = text(MAX_INCARNATION_BYTES);

export function literal<const T extends string>(expected: T): Check<T> {
  return (value): value is T => value === expected;
}

/** Takes an object rather than a list, so that leaving out a member of `T` does not compile. */
export function keyOf<T extends string>(table: Readonly<Record<T, unknown>>): Check<T> {
  return (value): value is T => typeof value === 'string' && Object.hasOwn(table, value);
}

export function listOf<T>(isItem: Check<T>, maxLength: number): Check<readonly T[]> {
  return (value): value is T[] =>
    Array.isArray(value) && value.length <= maxLength && value.every((item) => isItem(item));
}

/** Like `shape`, but a field of `optional` may be left out. */
export function shapeWith<T, Optional extends keyof T>(
  fields: Fields<Omit<T, Optional>>,
  optional: Fields<Required<Pick<T, Optional>>>,
): Check<T> {
  const checks: Readonly<Record<string, Check<unknown>>> = { ...fields, ...optional };
  return (value): value is T =>
    isRecord(value) &&
    Object.keys(fields).every((key) => Object.hasOwn(value, key)) &&
    Object.keys(value).every((key) => Object.hasOwn(checks, key) && checks[key]?.(value[key]));
}

/** An object with these fields and no others. */
export function shape<T>(fields: Fields<T>): Check<T> {
  const checks = Object.entries<Check<unknown>>(fields);
  return (value): value is T =>
    isRecord(value) &&
    Object.keys(value).length === checks.length &&
    checks.every(([key, check]) => check(value[key]));
}
