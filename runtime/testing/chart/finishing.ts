/** Finds the states of a finished search from which an instance can never finish. */
import type { AnyStateMachine, AnyStateNode } from 'xstate';
import type { Instance } from '../../../machines/state/durable/instance.ts';
import type { Graph } from '../../explorer/graph.ts';
import { activeStates } from './coverage.ts';
import { eventsFor, type Scenario } from './moves.ts';
import { addressOf, type World } from './world.ts';

export interface Stuck {
  readonly owner: string;
  readonly state: number;
  /** No event that the scenario leaves out could help either. */
  readonly isCertain: boolean;
}

/** Nearest to the start first. A chart with no final state is not meant to finish. */
export function findStuck(scenario: Scenario, graph: Graph, worlds: readonly World[]): Stuck[] {
  const chartOf = (owner: string): AnyStateMachine =>
    scenario.charts[addressOf(owner).name] as AnyStateMachine;
  const posts = worlds.flatMap(({ pending }) =>
    pending.flatMap((it) => ('post' in it ? it.post : [])),
  );
  const posted = new Set(posts.map(({ event }) => (event as { type: string }).type));
  /** Whether it takes an event that was left out, in a state that waits for no other instance. */
  function awaitsOthers(world: World, owner: string): boolean {
    const [{ status, value = {} }] = (world.instances[owner] as Instance).nodes;
    const given = eventsFor(scenario, world, owner).map(({ type }) => type);
    const isLeftOut = (type: string): boolean =>
      !/^xstate\.|\*$/.test(type) && !given.includes(type);
    return (status === 'active' ? activeStates(chartOf(owner).root, value) : [])
      .map(({ transitions }) => [...transitions.keys()])
      .some((types) => types.some(isLeftOut) && !types.some((type) => posted.has(type)));
  }
  const isHopeful = worlds.map((world) =>
    Object.keys(world.instances).some((owner) => awaitsOthers(world, owner)),
  );
  const owners = new Set(worlds.flatMap(({ instances }) => Object.keys(instances)));
  return [...owners]
    .filter((owner) => canFinish(chartOf(owner).root))
    .flatMap((owner) => {
      const instanceAt = (state: number): Instance | undefined => worlds[state]?.instances[owner];
      const isDone = (state: number): boolean => instanceAt(state)?.nodes[0].status === 'done';
      const certain = new Set(graph.unableToReach((state) => isDone(state) || !!isHopeful[state]));
      return graph
        .unableToReach(isDone)
        .filter(instanceAt)
        .map((state) => ({ owner, state, isCertain: certain.has(state) }));
    })
    .sort((a, b) => a.state - b.state);
}

function canFinish({ type, states }: AnyStateNode): boolean {
  const children = Object.values(states).filter((child) => child.type !== 'history');
  return type === 'parallel'
    ? children.every(canFinish)
    : children.some((child) => child.type === 'final');
}
