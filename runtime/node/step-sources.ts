/**
 * Node's own sources of chance and time, made fit for a chart's step. machines/state/durable/ambient.ts
 * swaps the global ones for each step, but a named import cannot be swapped so fast. These stay in
 * place instead, and outside a step they are the real ones.
 */
import nodeCrypto from 'node:crypto';
import { syncBuiltinESMExports } from 'node:module';
import { isInStep } from '../../machines/state/durable/ambient.ts';

const STANDS_IN = Symbol.for('quorate.standsIn');

/** Call it before the module is imported, since that may keep a function for itself. */
export function installStepSources(): void {
  if (Reflect.get(nodeCrypto.randomUUID, STANDS_IN)) return;
  standIn(nodeCrypto, 'randomUUID', () => crypto.randomUUID());
  standIn(performance, 'now', () => Date.now());
  // These make secrets, so bytes that every peer could work out would be worse than none.
  for (const name of ['randomBytes', 'randomInt', 'randomFillSync']) refuse(nodeCrypto, name);
  refuse(nodeCrypto.webcrypto, 'getRandomValues');
  syncBuiltinESMExports();
}

function refuse(owner: object, name: string): void {
  standIn(owner, name, () => {
    throw new TypeError(
      `crypto.${name} would give each peer another value: in a guard or an assign use ` +
        'randomUUID or Math.random, and take a secret from an event or an invoked promise',
    );
  });
}

function standIn(owner: object, name: string, inStep: () => unknown): void {
  const real = Reflect.get(owner, name) as (...args: unknown[]) => unknown;
  const either = (...args: unknown[]): unknown => (isInStep() ? inStep() : real.apply(owner, args));
  Reflect.set(owner, name, Object.assign(either, { [STANDS_IN]: true }));
}
