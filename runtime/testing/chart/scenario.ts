/** Checks the options of a chart's check, and makes the rules of its search from them. */

import type { AnyStateMachine } from 'xstate';
import { invokesOf } from '../../../machines/state/durable/logic.ts';
import { hintFor, suggest } from '../../settings/suggest.ts';
import { type Check, checkOptions, LIMIT_CHECKS, ofType, traceFile } from '../options.ts';
import { actorsOf, type Coverage } from './coverage.ts';
import type { Scenario } from './moves.ts';
import type { Answers, ChartsOptions, EffectOutcomes } from './types.ts';
import { addressOf } from './world.ts';

const isAnswers = (value: unknown): value is Answers =>
  Array.isArray(value) || typeof value === 'function';

const list: Check = (value, name) => {
  if (!isAnswers(value))
    throw new TypeError(`${name} must be a list, or a function that gives one`);
};

export const INSTANCE_CHECKS = { input: (): void => {}, events: list };
export const SHARED_CHECKS = {
  ...LIMIT_CHECKS,
  invariant: ofType('function'),
  effects: ofType('object'),
  errors: ofType('object'),
  mustFinish: ofType('boolean'),
  trace: traceFile,
};

export function scenarioOf(
  charts: Readonly<Record<string, AnyStateMachine>>,
  { instances, effects = {}, errors }: ChartsOptions,
  coverage: Coverage,
  { keepsHistory, isAlone }: { readonly keepsHistory: boolean; readonly isAlone: boolean },
): Scenario & { requireEffectsKnown(): void } {
  checkInstances(instances, Object.keys(charts));
  const outcomes = new Map<string, EffectOutcomes>();
  for (const [name, given] of Object.entries(effects)) {
    const each = isAnswers(given) ? { results: given } : given;
    checkOptions(each, { results: list, errors: list, events: list, values: list });
    outcomes.set(name, each);
  }
  const invokes = [...coverage.charts.keys()].flatMap(invokesOf);
  const known = new Set([...coverage.charts.keys()].flatMap(actorsOf).map(([name]) => name));
  return {
    charts,
    instances,
    errors,
    keepsHistory,
    onMicrostep: coverage.onMicrostep,
    delivers: ({ name }) => !isAlone && Object.hasOwn(charts, name),
    nameOf({ id, path }) {
      const src = path?.at(-1) ?? invokes.find((each) => each.id === id)?.src;
      const isInline = typeof src !== 'string' || src.startsWith('xstate.invoke.');
      // XState numbers an actor that has no id, and the number differs from run to run.
      const name = outcomes.has(id) || isInline ? id.replace(/^x:\d+$/, 'anonymous') : src;
      known.add(name);
      return name;
    },
    needsInput: (name) =>
      Object.values(outcomes.get(name) ?? {}).some((each) => typeof each === 'function'),
    outcomesOf: (name) => outcomes.get(name) ?? {},
    /** Only after the search, since an actor that is spawned inline has no name before it. */
    requireEffectsKnown() {
      const stranger = [...outcomes.keys()].find((name) => !known.has(name));
      if (stranger === undefined) return;
      const hint = hintFor(suggest(stranger, [...known]), [...known]);
      throw new TypeError(`effects names ${stranger}, but no actor has that name or id. ${hint}`);
    },
  };
}

function checkInstances(instances: ChartsOptions['instances'] | undefined, names: string[]): void {
  const entries = Object.entries(instances ?? {});
  if (entries.length === 0) {
    throw new TypeError(`give instances to start: { '${names[0]}/1': { input, events } }`);
  }
  for (const [id, each] of entries) {
    if (!/\/./s.test(id) || !names.includes(addressOf(id).name)) {
      throw new TypeError(`an instance is NAME/KEY, with one of ${names.join(', ')}, unlike ${id}`);
    }
    checkOptions(each, INSTANCE_CHECKS);
  }
}
