/** `quorate check`, for a test. */
import type { Bounds } from '../explorer/bounds.ts';
import { CATCHES } from '../explorer/bugs/catches.ts';
import { CONFIGURATIONS } from '../explorer/catalogue.ts';
import { check, chooseConfiguration } from '../explorer/check.ts';
import type { Limits } from '../explorer/search.ts';
import { loadVariant } from '../explorer/variant.ts';
import { CheckError } from './check-error.ts';
import { checkOptions, LIMIT_CHECKS, ofType, traceFile } from './options.ts';

export interface ProtocolOptions extends Limits {
  /** A name from `configurations`. With a bug, it is by default one that finds it. */
  readonly configuration?: string;
  /** Alone, or in place of the same bounds of the configuration. */
  readonly bounds?: Bounds;
  /** A name from `knownBugs`, to put back. */
  readonly bug?: string;
  /** A folder from `quorate check --copy`, with your edits. */
  readonly code?: string;
  /** Where to save a counterexample. By default, in `.quorate/traces/`. */
  readonly trace?: string | false;
}

export interface CheckSummary {
  readonly states: number;
  readonly depth: number;
}

export const configurations: readonly { readonly name: string; readonly size: string }[] =
  Object.entries(CONFIGURATIONS).flatMap(([size, all]) => all.map(({ name }) => ({ name, size })));

export const knownBugs: readonly { readonly name: string; readonly breaks: string }[] =
  Object.entries(CATCHES).map(([name, [, breaks]]) => ({ name, breaks }));

/** Resolves only if the search finished and all was well. Otherwise it rejects with a CheckError. */
export async function checkProtocol(options: ProtocolOptions): Promise<CheckSummary> {
  const text = ofType('string');
  const own = { configuration: text, bounds: ofType('object'), bug: text, code: text };
  checkOptions(options, { ...own, trace: traceFile, ...LIMIT_CHECKS });
  const variant = await loadVariant(options);
  const configuration = chooseConfiguration(options.configuration, options.bounds, variant.bug);
  const { kind, text: message, ...found } = await check(variant, configuration, options);
  if (kind === 'passed') return { states: found.states, depth: found.depth };
  throw new CheckError(kind, [message, variant.changes].join('\n\n').trimEnd(), found);
}
