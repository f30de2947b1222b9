/** A stored instance, and the values in it, in words. */
import { inspect } from 'node:util';
import type { AnyStateMachine } from 'xstate';
import {
  type Instance,
  isEffect,
  type NodeRecord,
  type TimerRecord,
  type Value,
} from '../../machines/state/durable/instance.ts';
import { unpack } from '../../machines/state/durable/values.ts';
import { actorName, invokedIn, pathsIn } from './chart-outline.ts';
import type { InstanceView } from './chart-view.ts';

const MAX_ITEMS = 50;
const MAX_TEXT_LENGTH = 1000;

export interface Viewing {
  readonly name: string;
  readonly key: string;
  readonly chart: AnyStateMachine;
  readonly showsValues: boolean;
  /** With it, each timer says when it is due. */
  readonly nowMs?: number;
}

export function viewOf(
  { nodes, timers }: Pick<Instance, 'nodes' | 'timers'>,
  { name, key, chart, showsValues, nowMs }: Viewing,
): InstanceView {
  const [{ value, status, context, output, error }, ...others] = nodes;
  const running = others.filter(({ isRunning }) => isRunning);
  const timer = ({ event, setMs, delayMs }: TimerRecord): string =>
    describeTimer(event, showsValues) + (nowMs ? `, ${dueIn(setMs + delayMs - nowMs)}` : '');
  const child = (node: NodeRecord): string =>
    describeActor(node, chart, showsValues) + (node.value ? `: ${stateOf(node.value)}` : '');
  const outcome = status === 'error' ? error : output;
  return {
    name,
    key,
    state: stateOf(value),
    active: pathsIn(value),
    status,
    ...(showsValues && { context: fieldsOf(unpack(context)) }),
    ...(showsValues && outcome !== undefined && { outcome: cut(show(unpack(outcome))) }),
    timers: some(timers, timer),
    effects: some(
      running.filter(({ kind }) => isEffect(kind)),
      child,
    ),
    children: some(
      running.filter(({ kind }) => !isEffect(kind)),
      child,
    ),
  };
}

/** Such as `shipping.packed`, with commas between parallel states. */
export function stateOf(value: Value = {}): string {
  const leavesOf = (within: Value): string[] =>
    typeof within === 'string'
      ? [within]
      : Object.entries(within).flatMap(([key, inner]) => {
          const leaves = leavesOf(inner);
          return leaves.length > 0 ? leaves.map((leaf) => `${key}.${leaf}`) : [key];
        });
  return leavesOf(value).join(', ');
}

export function describeTimer(event: unknown, showsValues = true): string {
  const { type } = event as { type: string };
  const [, delay, state] = /^xstate\.after\.([^.]+)\.(.*)$/s.exec(type) ?? [];
  if (delay) return `after ${delay} in ${state?.replace(/^[^.]*\./, '')}`;
  return showsValues ? show(unpack(event)) : String(type);
}

/** The id of one that was spawned may have been made from a value. */
export function describeActor(
  { id, src }: NodeRecord,
  chart: AnyStateMachine,
  showsValues: boolean,
): string {
  return invokedIn(chart).get(id) ?? actorName({ id: showsValues ? id : 'actor', src });
}

/** On one line, and without the stack of an error. */
export function show(value: unknown): string {
  if (value instanceof Error) return `${value.name}: ${value.message}`;
  const text = inspect(value, {
    depth: 4,
    breakLength: Infinity,
    maxArrayLength: 20,
    maxStringLength: 200,
  });
  return text.replace(/\n\s+at .*/g, '').replace(/\s*\n\s*/g, ' ');
}

export function cut(text: string, length = MAX_TEXT_LENGTH): string {
  return text.length > length ? `${text.slice(0, length)}…` : text;
}

function fieldsOf(context: unknown): [string, string][] {
  const fields = Object.entries(context ?? {});
  const shown = fields
    .slice(0, MAX_ITEMS)
    .map(([name, value]): [string, string] => [cut(name), cut(show(value))]);
  return fields.length > MAX_ITEMS ? [...shown, ['…', `${fields.length - MAX_ITEMS} more`]] : shown;
}

function some<Item>(items: readonly Item[], describe: (item: Item) => string): string[] {
  const shown = items.slice(0, MAX_ITEMS).map((item) => cut(describe(item)));
  return items.length > MAX_ITEMS ? [...shown, `${items.length - MAX_ITEMS} more`] : shown;
}

function dueIn(ms: number): string {
  const seconds = Math.ceil(ms / 1000);
  if (seconds <= 0) return 'due now';
  if (seconds < 120) return `due in ${seconds} s`;
  if (seconds < 7200) return `due in ${Math.round(seconds / 60)} min`;
  const hours = Math.round(seconds / 3600);
  return hours < 48 ? `due in ${hours} h` : `due in ${Math.round(hours / 24)} days`;
}
