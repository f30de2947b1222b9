/** One check of the protocol as a user asks for it, and its verdict in words. */
import { OperatorError } from '../../actors/host/operator-error.ts';
import { SettingsError } from '../settings/types.ts';
import { offerTrace } from '../trace/file.ts';
import type { Bug } from './bugs/bugs.ts';
import { CATCHES } from './bugs/catches.ts';
import { configurationNamed } from './catalogue.ts';
import { type Configuration, explore } from './explore.ts';
import { readBounds } from './read-bounds.ts';
import { replay } from './replay.ts';
import { describeLimit, describeProgress, type Limit, type Limits } from './search.ts';
import type { Variant } from './variant.ts';

export interface Verdict {
  /** `unwitnessed`: nothing broke, but something that should be possible never happened. */
  readonly kind: 'passed' | 'broken' | 'unfinished' | 'unwitnessed';
  readonly text: string;
  readonly states: number;
  readonly depth: number;
  readonly limit?: Limit;
  readonly invariant?: string;
  readonly steps?: readonly string[];
  readonly traceFile?: string;
}

/** Bounds replace the same ones of the configuration. A bug has a configuration that finds it. */
export function chooseConfiguration(name?: string, bounds?: unknown, bug?: Bug): Configuration {
  const named = name === undefined ? undefined : configurationNamed(name);
  if (bounds !== undefined) {
    const title = named ? `${named.name}, with your bounds` : 'your bounds';
    return { name: title, bounds: readBounds(bounds, named?.bounds), witnesses: {} };
  }
  const chosen = named ?? (bug && CATCHES[bug][0]);
  if (!chosen) throw new SettingsError('give a configuration, bounds or a bug to check');
  return bug ? { ...chosen, witnesses: {} } : chosen;
}

export async function check(
  { subject, bug, code }: Variant,
  configuration: Configuration,
  options: Limits & { readonly trace?: string | false } = {},
): Promise<Verdict> {
  const { name, bounds } = configuration;
  const found = await explore(subject, configuration, options).catch((error: Error) => {
    if (!code || options.signal?.aborted) throw error;
    throw new OperatorError(`"${name}" cannot run on the code in ${code}: ${error.message}`);
  });
  const { states, depth, ending, counterexample, unwitnessed } = found;
  const title = bug || code ? `${name}, with ${bug ?? 'your code'}` : name;
  if (counterexample) {
    const { violation, steps } = counterexample;
    const { text, trace } = replay(subject, { title, bounds, bug, steps });
    const { file, advice } = await offerTrace(trace, options.trace);
    const legend = file ? ['There, peers A to D are 0 to 3.'] : [];
    const broken = { invariant: violation.invariant, steps, traceFile: file };
    const lines = [text, ...advice, ...legend];
    return { kind: 'broken', text: lines.join('\n'), states, depth, ...broken };
  }
  if (ending !== 'finished') {
    const limit = ending as Limit;
    const text = `${title}: ${describeLimit(limit, found)}`;
    return { kind: 'unfinished', text, states, depth, limit };
  }
  const text = `${title}: ${describeProgress(found)}, finished`;
  if (unwitnessed.length === 0) return { kind: 'passed', text, states, depth };
  const missing = `Nothing breaks, but this should be possible and is not: ${unwitnessed.join('; ')}`;
  return { kind: 'unwitnessed', text: `${text}\n${missing}`, states, depth };
}
