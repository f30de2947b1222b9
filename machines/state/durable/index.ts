/** What `import ... from 'quorate/xstate'` gives. */
export * from '../user/statechart.ts';
export type { MigrateChart, Outdated, Updated } from './conversion.ts';
export {
  type DurableActors,
  type DurableOptions,
  durableActors,
  instance,
} from './durable-actors.ts';
export { type Durability, effectOf } from './effects.ts';
