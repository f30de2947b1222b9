/** What `import ... from 'quorate/xstate'` gives. */
// Charts that are made with this copy need no xstate in the project, and get the release that is tested.
export * from 'xstate';
export {
  type ChartSnapshot,
  type ChartStep,
  type Effect,
  type ReplicatedChart,
  replicate,
} from '../user/statechart.ts';
export type { MigrateChart, Outdated, Updated } from './conversion.ts';
export {
  type DurableActors,
  type DurableOptions,
  durableActors,
  instance,
} from './durable-actors.ts';
export { type Durability, effectOf } from './effects.ts';
