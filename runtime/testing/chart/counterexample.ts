/** A way to a fault, as lines for a message and as a trace for the inspector. */
import type { Instance } from '../../../machines/state/durable/instance.ts';
import { unpack } from '../../../machines/state/durable/values.ts';
import { outlineOf } from '../../trace/chart-outline.ts';
import type { ChartTrace, InstanceView } from '../../trace/chart-trace.ts';
import { TRACE_VERSION } from '../../trace/trace.ts';
import { describeTimer, type Scenario, show } from './moves.ts';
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

/** Such as `shipping.packed`, with commas between parallel states. */
export function stateOf(value: Instance['nodes'][0]['value'] = {}): string {
  const leavesOf = (within: NonNullable<typeof value>): string[] =>
    typeof within === 'string'
      ? [within]
      : Object.entries(within).flatMap(([key, inner]) => {
          const leaves = leavesOf(inner);
          return leaves.length > 0 ? leaves.map((leaf) => `${key}.${leaf}`) : [key];
        });
  return leavesOf(value).join(', ');
}

export function traceOf({ charts }: Scenario, path: readonly Taken[], fault: Fault): ChartTrace {
  const outlines = Object.entries(charts).map(([name, chart]) => [name, outlineOf(chart)]);
  return {
    version: TRACE_VERSION,
    title: `checkChart ${Object.keys(charts).join(' ')}`,
    charts: Object.fromEntries(outlines),
    steps: path.map(({ move, after }) => ({
      kind: move.kind,
      instance: move.owner,
      text: move.describe(),
      instances: Object.keys(after.instances).map((id) => viewOf(after, id)),
    })),
    violation: { invariant: fault.invariant, detail: fault.message },
  };
}

function viewOf(world: World, id: string): InstanceView {
  const { nodes, timers } = world.instances[id] as Instance;
  const [{ value = {}, status, context }] = nodes;
  return {
    ...addressOf(id),
    value,
    status,
    context: show(unpack(context)),
    timers: timers.map(({ event }) => describeTimer(event)),
    effects: world.effects
      .filter(({ owner }) => owner === id)
      .map(({ name, node }) => (node === undefined ? `${name} (aborted)` : name)),
  };
}
