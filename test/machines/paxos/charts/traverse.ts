/** Traverses one chart with `xstate/graph`, and holds each transition to what is said of it. */
import { expect } from 'vitest';
import {
  type AnyEventObject,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  type AnyTransitionDefinition,
  type ContextFrom,
  createActor,
  type EventFromLogic,
  type InputFrom,
} from 'xstate';
import { getAdjacencyMap, getStateNodes } from 'xstate/graph';
import type { Envelope, Message } from '../../../../machines/paxos/messages.ts';
import { timersOf } from '../../../../runtime/explorer/role-steps.ts';

/** One microstep. For an `always`, `event` is the one that led to it. */
export interface Taken<Context> {
  readonly before: Context;
  readonly after: Context;
  readonly event: AnyEventObject;
  /** The messages of one type that it sent, each with its receiver as `to`. */
  readonly sent: (type: Message['type']) => AnyEventObject[];
}

export interface Claim<Context> {
  /** A state that is active afterwards. Without it, the chart stays where it is. */
  readonly to?: string;
  /** Every type of message that it sends. One that it only may send ends in `?`. */
  readonly sends?: readonly (Message['type'] | `${Message['type']}?`)[];
  /** Without it, the context does not change. */
  readonly holds?: (taken: Taken<Context>) => unknown;
}

export interface Traversal<Chart extends AnyStateMachine> {
  readonly input: InputFrom<Chart>;
  /** The events to try in a state. Its running timers are tried too. */
  readonly events: (context: ContextFrom<Chart>) => readonly EventFromLogic<Chart>[];
  /** Contexts with the same view are explored once, which keeps the graph finite. */
  readonly view: (context: ContextFrom<Chart>) => unknown;
  /** By `state: event [guard]`. */
  readonly claims: Readonly<Record<string, Claim<ContextFrom<Chart>>>>;
}

const MAX_GRAPH_STEPS = 100_000;
const STOPPED_CLOCK = { setTimeout: () => 0, clearTimeout: () => {} };

export function expectTraversal<Chart extends AnyStateMachine>(
  chart: Chart,
  traversal: NoInfer<Traversal<Chart>>,
): void {
  const { input, events, view, claims } = traversal;
  const machine: AnyStateMachine = chart;
  const nodes = getStateNodes(machine);
  const labels = [machine.root, ...nodes]
    .flatMap((node) => [...node.transitions.values(), node.always ?? []].flat())
    .map(labelOf);
  expect(Object.keys(claims).sort(), 'one claim for each transition').toEqual(labels.sort());

  let eventCount = 0;
  const graph = getAdjacencyMap(machine, {
    input,
    events: (snapshot) => [...events(snapshot.context), ...timersOf(snapshot)],
    filterEvents: (snapshot, event) => snapshot.can(event),
    serializeState: ({ value, context }) => JSON.stringify([value, view(context)]),
    serializeEvent: () => String(eventCount++),
    limit: MAX_GRAPH_STEPS,
  });

  const unreached = new Set(nodes.map(({ path }) => path.join('.')));
  const untaken = new Set(labels);
  const microstepsOf = microstepper(machine);
  for (const { state, transitions } of Object.values(graph)) {
    for (const { event } of Object.values<{ event: AnyEventObject }>(transitions)) {
      for (const microstep of microstepsOf(state, event)) {
        for (const path of unreached) {
          if (microstep.before.matches(path) || microstep.after.matches(path))
            unreached.delete(path);
        }
        for (const label of microstep.labels) untaken.delete(label);
        const fault = faultIn(microstep, event, claims);
        if (fault) expect.fail(`${microstep.labels.join(' and ')}: ${fault}`);
      }
    }
  }
  expect([...unreached], 'states never reached').toEqual([]);
  expect([...untaken], 'transitions never taken').toEqual([]);
}

function labelOf(transition: AnyTransitionDefinition): string {
  const { source, eventType, guard } = transition;
  const trigger = 'delay' in transition ? `after ${transition.delay}` : eventType || 'always';
  const condition = typeof guard === 'function' ? ` [${guard.name}]` : '';
  return `${source.path.join('.') || 'anywhere'}: ${trigger}${condition}`;
}

interface Microstep {
  /** Parallel states can take several transitions at once. */
  readonly labels: readonly string[];
  readonly before: AnyMachineSnapshot;
  readonly after: AnyMachineSnapshot;
  readonly sent: readonly Envelope[];
}

/** The graph does not say which transitions an edge took, but a running actor does. */
function microstepper(machine: AnyStateMachine) {
  const sent: Envelope[] = [];
  const bound = machine.provide({
    actions: { send: (_: unknown, envelope: Envelope) => sent.push(envelope) },
  });
  return (snapshot: AnyMachineSnapshot, event: AnyEventObject): Microstep[] => {
    const microsteps: Microstep[] = [];
    const actor = createActor(bound, {
      snapshot,
      clock: STOPPED_CLOCK,
      inspect: (inspected) => {
        if (inspected.type !== '@xstate.microstep') return;
        microsteps.push({
          labels: inspected._transitions.map(labelOf),
          before: microsteps.at(-1)?.after ?? snapshot,
          after: inspected.snapshot as AnyMachineSnapshot,
          sent: sent.splice(0),
        });
      },
    });
    actor.start().send(event);
    return microsteps;
  };
}

function faultIn<Context>(
  { labels, before, after, sent }: Microstep,
  event: AnyEventObject,
  all: Readonly<Record<string, Claim<Context>>>,
): string | undefined {
  const claims = labels.map((label) => all[label] as Claim<Context>);
  const [from, to] = [before, after].map(({ value }) => JSON.stringify(value));
  const targets = claims.flatMap((claim) => claim.to ?? []);
  if (targets.length > 0 ? !targets.every((target) => after.matches(target)) : from !== to) {
    return `leads from ${from} to ${to}`;
  }

  const claimed: string[] = claims.flatMap(({ sends = [] }) => sends);
  const types: string[] = sent.map(({ message }) => message.type);
  const isAllowed = types.every((type) => claimed.includes(type) || claimed.includes(`${type}?`));
  if (!isAllowed || !claimed.every((type) => type.endsWith('?') || types.includes(type))) {
    return `sends [${types.join(', ')}]`;
  }

  const taken: Taken<Context> = {
    before: before.context,
    after: after.context,
    event,
    sent: (type) =>
      sent
        .filter(({ message }) => message.type === type)
        .map(({ to, message }) => ({ to, ...message })),
  };
  const tests = claims.flatMap(({ holds }) => holds ?? []);
  if (tests.length === 0 && before.context !== after.context) return 'changes the context';
  return tests.every((holds) => holds(taken)) ? undefined : `its claim does not hold, from ${from}`;
}
