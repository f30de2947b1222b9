/** One step of an instance, as a pure function: it needs no store, clock or cluster, and runs no effect. */
import type { AnyStateMachine } from 'xstate';
import { plainCopy } from '../user/plain.ts';
import {
  type Cause,
  halted,
  type Instance,
  type Invoked,
  isEffect,
  type NodeRecord,
  type Origin,
  type Step,
} from './instance.ts';
import { isChart } from './logic.ts';
import type { Node } from './node.ts';
import { type Subject, System } from './system.ts';
import { pack } from './values.ts';

const NOTHING = { invoked: [], actions: [], told: [], posts: [], emitted: [] };

/** What the chart throws becomes its actor's error, as in XState. This throws if it never comes to rest. */
export function step(subject: Subject, cause: Cause): Step {
  const { before } = cause;
  if (before && before.nodes[0].status !== 'active') return { instance: before, ...NOTHING };
  const system = new System(subject, cause);
  if (before && !system.hasChanged) return { instance: before, ...NOTHING };
  const instance = instanceOf(system);
  const isActive = instance.nodes[0].status === 'active';
  const invoked: Invoked[] = [];
  for (const node of isActive ? system.nodes.values() : []) {
    if (!node.record && isEffect(node.kind) && node.isRunning)
      invoked.push(invocationOf(system, node));
  }
  const { actions, tellings: told, posts, emitted } = system;
  return {
    instance: isActive ? instance : halted(instance),
    invoked,
    actions: actions.map(({ type }) => type),
    told,
    posts,
    emitted,
  };
}

function instanceOf(system: System): Instance {
  const { run, step, serial, timers, cause } = system;
  const needs = [...system.needs];
  const nodes = keptRecords(system) as [NodeRecord];
  for (const record of nodes) {
    const node = system.nodes.get(record.n) as Node;
    if (!node.record && node.parent && !isEffect(node.kind)) locate(system, node, record, nodes);
  }
  const instance = { run, step, serial, nodes, timers };
  if (nodes.every(({ origin }) => !origin)) return instance;

  const { origins: earlier, ...bare } = cause.before ?? {};
  const own = { ...cause, before: cause.before && (bare as Instance), needs };
  const origins: Record<number, Origin> = {};
  const wanted = new Set(nodes.flatMap(({ origin }) => origin?.step ?? []));
  for (const each of wanted) {
    const origin = (each === step ? own : earlier?.[each]) as Origin;
    origins[each] = origin;
    for (const need of origin.needs) wanted.add(need);
  }
  return { ...instance, origins };
}

/** Those that run, and those that have ended and can still be reached. */
function keptRecords({ nodes }: System): NodeRecord[] {
  const wanted = new Set([0]);
  for (const node of nodes.values()) if (node.isRunning) wanted.add(node.n);
  const records: NodeRecord[] = [];
  for (const n of wanted) {
    const record = (nodes.get(n) as Node).toRecord();
    records.push(record);
    wanted.add(record.parent ?? 0);
    for (const other of record.refs ?? []) wanted.add(other);
    for (const key in record.children) wanted.add(record.children[key] as number);
  }
  return records.sort((a, b) => a.n - b.n);
}

/** Notes in a new actor's record how its logic can be found again. */
function locate(system: System, node: Node, record: NodeRecord, all: readonly NodeRecord[]): void {
  const src = nameOf(node);
  if (src !== undefined) {
    record.src = src;
    return;
  }
  const label = isChart(node.logic) ? node.logic.id : '';
  const twin = all.find(({ origin }) => origin?.label === label);
  const isSame = twin && system.nodes.get(twin.n)?.logic === node.logic;
  record.origin = isSame ? twin.origin : { step: system.step, node: node.n, label };
}

function nameOf(node: Node): string | undefined {
  const { record, actor, parent } = node;
  if (record) return record.src;
  if (typeof actor.src === 'string') return actor.src;
  const { actors = {} } = (parent?.logic as AnyStateMachine | undefined)?.implementations ?? {};
  return Object.keys(actors).find((name) => actors[name] === node.logic);
}

function invocationOf(system: System, node: Node): Invoked {
  const invoked = { node: node.n, parent: node.parent?.n ?? 0, id: node.actor.id, kind: node.kind };
  const path: string[] = [];
  for (let each = node; each.parent; each = each.parent) {
    const name = each.record?.origin ? undefined : nameOf(each);
    if (name === undefined) return invoked;
    path.unshift(name);
  }
  try {
    return { ...invoked, path, input: plainCopy(pack(node.input, system), 'the input') };
  } catch {
    return invoked;
  }
}
