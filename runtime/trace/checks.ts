/** The pieces from which the shape of a trace's file is checked. */

export type Check = (value: unknown) => boolean;

export const isText: Check = (value) => typeof value === 'string';
export const isObject = (value: unknown): value is Record<string, unknown> =>
  typeof value === 'object' && value !== null;
export const listOf =
  (check: Check): Check =>
  (value) =>
    Array.isArray(value) && value.every((it) => check(it));
export const optional =
  (check: Check): Check =>
  (value) =>
    value === undefined || check(value);
export const having =
  (checks: Record<string, Check>): Check =>
  (value) =>
    isObject(value) && Object.entries(checks).every(([name, check]) => check(value[name]));
