import type { EffectDefinition, EffectFunction, EffectSettings } from './types.ts';

export type Effect = Required<EffectSettings> & { readonly run: EffectFunction };

const DEFAULTS = { concurrency: 256, attempts: 1, retryMs: 200, timeoutMs: Infinity };
const MOST = { concurrency: 1_000_000, attempts: 1000, retryMs: 60_000, timeoutMs: 2 ** 31 - 1 };
export const MAX_RETRY_MS = MOST.retryMs;

/** With its defaults filled in. Throws, with the remedy, if the definition is not valid. */
export function settingsOf(name: string, definition: EffectDefinition): Effect {
  const { run, ...given } =
    typeof definition === 'function' ? { run: definition } : { ...definition };
  if (typeof run !== 'function') {
    throw new TypeError(`the effect ${name} must be a function, or an object with one named run`);
  }
  const settings = Object.entries<number>(given).filter(([, value]) => value !== undefined);
  for (const [key, value] of settings) {
    if (!Object.hasOwn(MOST, key)) {
      throw new TypeError(
        `the settings of ${name} are ${Object.keys(MOST).join(', ')}, not ${key}`,
      );
    }
    const most = MOST[key as keyof typeof MOST];
    const isUnlimited = key === 'timeoutMs' && value === Infinity;
    if (!isUnlimited && !(Number.isInteger(value) && value >= 1 && value <= most)) {
      throw new RangeError(`the ${key} of ${name} must be a whole number from 1 to ${most}`);
    }
  }
  return { ...DEFAULTS, ...Object.fromEntries(settings), run };
}
