/** Explores every state of users' charts, by the very steps that a cluster would take. */
import type { AnyStateMachine } from 'xstate';
import { isChart, requireRunnable } from '../../../machines/state/durable/logic.ts';
import type { AnyChart } from '../../../machines/state/user/chart-types.ts';
import type { ActorSnapshot } from '../../client/actor-types.ts';
import type { Graph } from '../../explorer/graph.ts';
import { describeLimit, describeProgress, type Limit, Search } from '../../explorer/search.ts';
import { installStepSources } from '../../node/step-sources.ts';
import { offerTrace } from '../../trace/file.ts';
import { stateOf } from '../../trace/instance-view.ts';
import { CheckError } from '../check-error.ts';
import { checkOptions, ofType } from '../options.ts';
import { linesOf, traceOf } from './counterexample.ts';
import { Coverage } from './coverage.ts';
import { findStuck } from './finishing.ts';
import { INSTANCE_CHECKS, SHARED_CHECKS, scenarioOf } from './scenario.ts';
import { ChartSpace, Fault, type Taken } from './space.ts';
import type { ChartOptions, ChartSummary, ChartsOptions, EffectHistory } from './types.ts';

/** A context that grows for ever meets one of these within a test's usual five seconds. */
const LIMITS = { maxStates: 10_000, maxDepth: 500 };
const KEY = '1';

type Charts<Chart = AnyStateMachine> = Readonly<Record<string, Chart>>;

/** Resolves only if the search finished and nothing broke. Otherwise it rejects with a CheckError. */
export async function checkChart<Chart extends AnyChart>(
  chart: Chart,
  options: ChartOptions<Chart> = {},
): Promise<ChartSummary> {
  if (!isChart(chart)) {
    throw new TypeError('checkChart takes a machine of XState 5. For several, use checkCharts');
  }
  checkOptions(options, { ...SHARED_CHECKS, ...INSTANCE_CHECKS });
  const { input, events, invariant, ...shared } = options as ChartOptions;
  const name = /^[\w.-]+$/.test(chart.id) ? chart.id : 'chart';
  const id = `${name}/${KEY}`;
  const ofAll =
    invariant &&
    ((all: Readonly<Record<string, ActorSnapshot>>, effects: EffectHistory) =>
      invariant(all[id] as ActorSnapshot, effects));
  const instances = { [id]: { input, events } };
  return explore({ [name]: chart }, { ...shared, instances, invariant: ofAll }, invariant, true);
}

/** The same for instances that send to each other. `charts` may be what `durableActors` gave. */
export async function checkCharts(
  charts: Charts<AnyChart> | { readonly charts: Charts<AnyChart> },
  options: ChartsOptions,
): Promise<ChartSummary> {
  checkOptions(options, { ...SHARED_CHECKS, instances: ofType('object') });
  const isModule = typeof (charts as { apply?: unknown })?.apply === 'function';
  const named = (isModule ? charts.charts : charts) as Charts;
  if (!named || !Object.values(named).every(isChart)) {
    throw new TypeError('give the charts by name: checkCharts({ order, account }, options)');
  }
  return explore(named, options, options.invariant, false);
}

async function explore(
  charts: Charts,
  options: ChartsOptions,
  given: { readonly length: number } | undefined,
  isAlone: boolean,
): Promise<ChartSummary> {
  for (const chart of Object.values(charts)) requireRunnable(chart);
  installStepSources();
  const coverage = new Coverage(charts);
  const scenario = scenarioOf(charts, options, coverage, {
    keepsHistory: given !== undefined && given.length !== 1,
    isAlone,
  });
  const space = new ChartSpace(scenario, options.invariant);
  const { maxStates = LIMITS.maxStates, maxDepth = LIMITS.maxDepth } = options;
  const search = new Search(space, { ...options, maxStates, maxDepth, keepsEdges: true });

  async function fail(fault: Fault, moves: readonly Taken[]): Promise<never> {
    const path = [...space.starts, ...moves];
    const steps = linesOf(scenario, path);
    const { file, advice } = await offerTrace(
      traceOf(scenario, coverage, path, fault),
      options.trace,
    );
    const { invariant, message } = fault;
    const lines = [
      `BROKEN: ${invariant}: ${message}`,
      `A shortest way, found among ${describeProgress(search.progress)}:`,
      ...steps.map((line, place) => `  ${place + 1}. ${line}`),
      ...advice,
    ];
    const { states } = search.progress;
    throw new CheckError('broken', lines.join('\n'), { states, invariant, steps, traceFile: file });
  }

  const atStart = space.starts.at(-1)?.fault;
  if (atStart) await fail(atStart, []);
  const ending = await search.run();
  if (search.counterexample) await fail(search.counterexample.fault, search.counterexample.moves);
  const { states, depth } = search.progress;
  if (ending !== 'finished') {
    const remedy =
      'If the context can grow for ever, make events a function that stops giving some. Otherwise raise maxStates or maxDepth.';
    const message = `${describeLimit(ending as Limit, search.progress)} ${remedy}`;
    throw new CheckError('unfinished', message, { states });
  }
  scenario.requireEffectsKnown();

  const worlds = Array.from({ length: states }, (_, at) => space.worldAt(search.table.rowOf(at)));
  const stuck = findStuck(scenario, search.graph as Graph, worlds).map((each) => {
    const state = stateOf(worlds[each.state]?.instances[each.owner]?.nodes[0].value);
    return { ...each, place: isAlone ? state : `${each.owner}: ${state}` };
  });
  const certain = options.mustFinish !== false && stuck.find(({ isCertain }) => isCertain);
  if (certain) {
    const detail = `it can never finish from ${certain.place}. If that is meant, give mustFinish: false`;
    await fail(new Fault('every instance can finish', detail), search.pathTo(certain.state));
  }
  const places = new Set(stuck.map(({ place }) => place));
  return { states, depth, unreachable: coverage.unreachable(), stuck: [...places] };
}
