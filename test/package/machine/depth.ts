export function depthOf(left: number): number {
  return left === 0 ? 0 : 1 + depthOf(left - 1);
}
