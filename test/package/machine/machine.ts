/** TypeScript as people write it, which takes more than stripping its types. */
// biome-ignore lint/style/useImportType: Node.js alone would look for this at run time.
import { EffectEvent, Store } from 'quorate';
import { depthOf } from './depth.js';
import { Step } from './steps';

export function apply(depth: number, store: Store): number {
  store.startEffect('job', 'name', Step.Second);
  return depthOf(depth);
}

export const effects = { name: async (step: Step): Promise<string> => Step[step] };

export function onEffect(event: EffectEvent, store: Store): void {
  store.notify('named', event.status === 'done' && event.value);
}
