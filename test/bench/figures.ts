/** Summing up measurements, and writing them down. */

export function quantile(values: readonly number[], rank: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  const place = rank * (sorted.length - 1);
  const [below = Number.NaN, above = below] = sorted.slice(Math.floor(place));
  return below + (above - below) * (place % 1);
}

export const median = (values: readonly number[]): number => quantile(values, 0.5);

export const mean = (values: readonly number[]): number =>
  values.reduce((sum, value) => sum + value, 0) / values.length;

export const count = (value: number): string => Math.round(value).toLocaleString('en-US');

export const percent = (share: number): string => `${Math.round(100 * share)}%`;

export const inMiB = (bytes: number): number => bytes / 2 ** 20;
