/** Whether a stored state can go on under an edited module, and the changes that make it do so. */
import type { AnyStateMachine, AnyStateNode } from 'xstate';
import { userValues } from '../../../actors/user-machine/values.ts';
import type {
  Instance,
  NodeRecord,
  TimerRecord,
} from '../../../machines/state/durable/instance.ts';
import { INSTANCE_ROWS } from '../../../machines/state/durable/instances.ts';
import { isChart, kindOf, namedLogic, statesOf } from '../../../machines/state/durable/logic.ts';
import { HEAD, type Head } from '../../../machines/state/user/layer.ts';
import { readRollout } from '../../../machines/state/user/rollout.ts';
import { CountedRows, type Rows } from '../../../machines/state/user/rows.ts';
import { SNAPSHOT_KEY } from '../../../machines/state/user/statechart.ts';
import { VALUES } from '../../../machines/state/user/store.ts';
import type { Statecharts } from '../../../machines/state/user/types.ts';
import {
  findVersion,
  type LoadedMachine,
  numberOf,
  versionsOf,
  wrongMachine,
} from '../../../machines/state/user/versions.ts';
import { pathOf, pathsIn } from '../../trace/chart-outline.ts';
import { stateOf } from '../../trace/instance-view.ts';

export class Misfit extends Error {}

/**
 * Throws a Misfit with the reason, and then what it has written must not be saved. `isEdit` says
 * that the module is the one that wrote the state, so that it may stand in for its earlier code.
 */
export function fit(store: Rows, loaded: LoadedMachine, isEdit: boolean): void {
  const bytes = store.get(HEAD);
  const head = bytes && (userValues.decode(bytes) as Head);
  if (head?.agreed === undefined) return;
  const { agreed } = head;
  const versions = versionsOf(loaded);
  const { code, migration } = readRollout(store as never, userValues);
  const version = isEdit
    ? versions.find(({ id }) => numberOf(id) === numberOf(agreed))
    : findVersion(versions, { id: agreed, code });
  if (!version && !isEdit) throw new Misfit('another module wrote it.');
  if (!version) throw new Misfit(wrongMachine(versions, { id: agreed, code }).message);

  const usage = { ...head };
  const { statecharts } = version.machine;
  // Until a migration is over, some instances are rightly in the states of another version.
  if (statecharts && !migration) fitCharts(new CountedRows(store, usage, userValues), statecharts);
  const after = { ...usage, agreed: isEdit ? version.id : agreed };
  if (after.agreed !== agreed || after.bytes !== head.bytes) {
    store.put(HEAD, userValues.encode(after, 'the head'));
  }
}

function fitCharts(counted: CountedRows, { charts, observe }: Statecharts): void {
  const { rows } = counted;
  if (!observe) {
    const bytes = rows.get(VALUES + SNAPSHOT_KEY);
    const [chart] = Object.values(charts) as [AnyStateMachine];
    if (bytes) activeIn(chart, userValues.decode(bytes) as NodeRecord, 'the chart');
    return;
  }
  const prefix = VALUES + INSTANCE_ROWS;
  for (const row of [...rows.keys(prefix, `${prefix}\uffff`)]) {
    const [, name = '', key] = /^([^/]*)\/(.*)$/s.exec(row.slice(prefix.length)) ?? [];
    const before = userValues.decode(rows.get(row) as Uint8Array) as Instance;
    const who = `the ${name} ${JSON.stringify(key)}`;
    if (!Array.isArray(before?.nodes)) throw new Misfit('it was not written by durableActors.');
    if (before.nodes[0].status !== 'active') continue;
    const chart = Object.hasOwn(charts, name) ? charts[name] : undefined;
    if (!isChart(chart)) throw new Misfit(`${who} is running, and its chart is gone.`);
    const timers = fitInstance(before, chart, who);
    if (timers.some((timer, place) => timer !== before.timers[place])) {
      counted.replace(row, userValues.encode({ ...before, timers }, 'the instance'));
    }
  }
}

/** Gives its timers, under the names that the new chart has for them. */
function fitInstance(instance: Instance, root: AnyStateMachine, who: string): TimerRecord[] {
  const charts = new Map([[0, root]]);
  const timers = [...instance.timers];
  for (const node of instance.nodes.filter(({ isRunning }) => isRunning)) {
    const parent = charts.get(node.parent ?? -1);
    if (parent && node.src !== undefined) {
      const logic = logicOf(parent, node, who);
      if (isChart(logic)) charts.set(node.n, logic);
    }
    const chart = charts.get(node.n);
    if (!chart) continue;
    for (const state of activeIn(chart, node, who)) renameDelays(timers, node.n, state);
  }
  return timers;
}

function logicOf(
  parent: AnyStateMachine,
  { src = '', id, kind }: NodeRecord,
  who: string,
): unknown {
  try {
    const logic = namedLogic(parent, src);
    if (kindOf(logic) === kind) return logic;
  } catch {
    // It is refused below, like one of another kind.
  }
  const name = src.startsWith('xstate.') ? id : src;
  throw new Misfit(`${who} is running the ${kind} ${name}, which is gone.`);
}

/** Throws unless the chart would stay in just these states. */
function activeIn(chart: AnyStateMachine, { value = {} }: NodeRecord, who: string): AnyStateNode[] {
  const paths = pathsIn(value);
  const all = statesOf(chart.root);
  const active = all.filter((state) => !state.parent || paths.includes(pathOf(state)));
  const isSettled = ({ type, states }: AnyStateNode): boolean => {
    const children = Object.values(states).filter((child) => child.type !== 'history');
    const wanted = type === 'parallel' ? children.length : Math.min(1, children.length);
    return type !== 'history' && children.filter((it) => active.includes(it)).length === wanted;
  };
  const place = `${who} is in ${stateOf(value) || 'no state'}`;
  if (active.length <= paths.length) throw new Misfit(`${place}, which is gone.`);
  if (!active.every(isSettled)) throw new Misfit(`${place}, and the states there have changed.`);
  return active;
}

/** A timer is named after its delay, so an edit of the delay would leave it unheard. It keeps its time. */
function renameDelays(timers: TimerRecord[], source: number, state: AnyStateNode): void {
  const declared = [...new Set(state.after.map(({ eventType }) => eventType))];
  const isPending = (type: string): boolean =>
    timers.some((timer) => timer.source === source && timer.id === type);
  const unset = declared.filter((type) => !isPending(type));
  for (const [place, timer] of timers.entries()) {
    const { id = '' } = timer;
    const isOwn =
      timer.source === source && /^xstate\.after\.[^.]+\.(.*)$/s.exec(id)?.[1] === state.id;
    const type = isOwn && !declared.includes(id) && unset.shift();
    if (type) timers[place] = { ...timer, id: type, event: { type } };
  }
}
