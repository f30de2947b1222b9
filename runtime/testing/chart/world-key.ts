/**
 * Tells which worlds are the same but for their zones. An instance numbers its steps, actors and
 * timers for ever, so each number is replaced by its rank, or no loop in a chart would close.
 */
import type { Instance, NodeRecord } from '../../../machines/state/durable/instance.ts';
import { topicOf } from '../../../machines/state/durable/protocol.ts';
import type { Address } from '../../../machines/state/durable/values.ts';
import type { World } from './world.ts';

/** What an actor is called if the chart gave it no id. */
const NUMBERED_ID = /^x:(\d+)$/;

export function keyOf({ instances, effects, pending, history }: World): string {
  const rankIn = (owner: string, n: number | undefined): number => rankOf(instances[owner], n);
  const placeOf = (owner: string, timer: number): number | undefined =>
    instances[owner]?.timers.findIndex(({ n }) => n === timer);
  const shapes = Object.keys(instances)
    .sort()
    .map((id) => [id, shapeOf(instances[id] as Instance)]);
  const rest = [
    effects
      .map((each) => JSON.stringify({ ...each, node: rankIn(each.owner, each.node) }, plain))
      .sort(),
    pending.map((each) =>
      'post' in each ? each.post : [each.owner, placeOf(each.owner, each.timer)],
    ),
    history,
  ];
  return JSON.stringify([shapes, rest], (key, value) => {
    if (!isAddress(value)) return plain(key, value);
    // With its run and node it is of an actor within an instance.
    return [topicOf(value), rankIn(topicOf(value), value.node), plain(key, value.start)];
  });
}

function rankOf(instance: Instance | undefined, n: number | undefined): number {
  return instance?.nodes.findIndex((node) => node.n === n) ?? -1;
}

function shapeOf(instance: Instance): unknown {
  const rank = (n: number | undefined): number => rankOf(instance, n);
  const idOf = (id: string): string => id.replace(NUMBERED_ID, (_, n) => `x:${rank(Number(n))}`);
  const nodes = instance.nodes.map(({ n, id, parent, refs, children = {}, origin, ...rest }) => [
    idOf(id),
    rank(parent),
    Object.entries(children).map(([key, child]) => [idOf(key), rank(child)]),
    origin && closureOf(instance, origin),
    rest,
  ]);
  const timers = instance.timers.map(({ source, id, isReleased, to, event }) => [
    rank(source),
    id,
    isReleased,
    typeof to === 'number' ? rank(to) : to,
    event,
  ]);
  return [nodes, timers];
}

/** Inline logic may close over the context and the event of the step that spawned it. */
function closureOf(
  { origins }: Instance,
  { step, label }: NonNullable<NodeRecord['origin']>,
): unknown {
  const { before, stimulus } = origins?.[step] ?? {};
  const given = Object.entries(stimulus ?? {}).filter(([key]) => key !== 'node' && key !== 'timer');
  return [label, before?.nodes.map(({ value, context }) => [value, context]), given];
}

function isAddress(value: unknown): value is Address & { readonly start?: unknown } {
  const { name, key, run, node } = Object(value) as Record<string, unknown>;
  return (
    typeof name === 'string' &&
    typeof key === 'string' &&
    typeof run === 'number' &&
    typeof node === 'number'
  );
}

/** JSON would lose these, or confuse them with null. */
function plain(_: string, value: unknown): unknown {
  const isLost =
    value === undefined || typeof value === 'bigint' || value === Infinity || value === -Infinity;
  return isLost ? `\0${value}` : value;
}
