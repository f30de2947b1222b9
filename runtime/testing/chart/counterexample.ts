/** A way to a fault, as lines for a message and as a trace for the inspector. */
import type { AnyStateMachine } from 'xstate';
import type { Instance } from '../../../machines/state/durable/instance.ts';
import { unpack } from '../../../machines/state/durable/values.ts';
import { idsOf, outlineOf } from '../../trace/chart-outline.ts';
import type { ChartTrace } from '../../trace/chart-trace.ts';
import type { InstanceView } from '../../trace/chart-view.ts';
import { show, stateOf, viewOf } from '../../trace/instance-view.ts';
import { TRACE_VERSION } from '../../trace/trace.ts';
import type { Coverage } from './coverage.ts';
import type { Scenario } from './moves.ts';
import type { Fault, Taken } from './space.ts';
import { addressOf, type World } from './world.ts';

export function linesOf({ charts, instances }: Scenario, path: readonly Taken[]): string[] {
  const isAlone = Object.keys(charts).length === 1 && Object.keys(instances).length === 1;
  let before: World | undefined;
  return path.map(({ move, after }) => {
    const [was, is] = [before, after].map((world) => world?.instances[move.owner]?.nodes[0]);
    before = after;
    const context = show(unpack(is?.context));
    const isChanged = context !== (was ? show(unpack(was.context)) : '{}');
    const state = is && `${stateOf(is.value)}${isChanged ? ` ${context}` : ''}`;
    return `${isAlone ? '' : `${move.owner}: `}${move.describe()}${state ? ` -> ${state}` : ''}`;
  });
}

export function traceOf(
  { charts }: Scenario,
  coverage: Coverage,
  path: readonly Taken[],
  fault: Fault,
): ChartTrace {
  const outlines = Object.entries(charts).map(([name, chart]) => [name, outlineOf(chart)]);
  return {
    version: TRACE_VERSION,
    title: `checkChart ${Object.keys(charts).join(' ')}`,
    charts: Object.fromEntries(outlines),
    steps: path.map(({ move, after }) => ({
      instance: move.owner,
      text: move.describe(),
      fired: idsOf(
        charts[addressOf(move.owner).name] as AnyStateMachine,
        coverage.transitionsIn(move.take),
      ),
      instances: Object.keys(after.instances).map((id) => viewIn(after, id, charts)),
    })),
    violation: { invariant: fault.invariant, detail: fault.message },
  };
}

function viewIn(world: World, id: string, charts: Scenario['charts']): InstanceView {
  const { name, key } = addressOf(id);
  const chart = charts[name] as AnyStateMachine;
  return {
    ...viewOf(world.instances[id] as Instance, { name, key, chart, showsValues: true }),
    effects: world.effects
      .filter(({ owner }) => owner === id)
      .map(({ name, node }) => (node === undefined ? `${name} (aborted)` : name)),
  };
}
