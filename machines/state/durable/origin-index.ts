/** Finds the instances whose inline actors were spawned by an earlier version, which is then still needed. */
import type { ReadonlyStore, Store } from '../user/types.ts';
import type { Instance } from './instance.ts';

export function indexOrigins(
  store: Store,
  topic: string,
  before?: Instance,
  after?: Instance,
): void {
  if (!before?.origins && !after?.origins) return;
  const [was, is] = [versionsIn(before), versionsIn(after)];
  for (const version of was) if (!is.has(version)) store.delete(prefixOf(version) + topic);
  for (const version of is) if (!was.has(version)) store.put(prefixOf(version) + topic, undefined);
}

export function hasOriginsOf(version: number, store: ReadonlyStore): boolean {
  return store.count({ prefix: prefixOf(version) }) > 0;
}

function versionsIn(instance: Instance | undefined): Set<number> {
  // One that has finished takes no more steps.
  const origins = instance?.nodes[0].status === 'active' ? instance.origins : undefined;
  return new Set(Object.values(origins ?? {}).flatMap(({ version }) => version ?? []));
}

function prefixOf(version: number): string {
  return `o/${version}/`;
}
