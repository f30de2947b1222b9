/** All that can happen next in a world: a client's event, a timer, or an effect's answer. */

import {
  type Instance,
  type Stimulus,
  snapshotOf,
} from '../../../machines/state/durable/instance.ts';
import { isSendable } from '../../../machines/state/durable/protocol.ts';
import { pack, unpack } from '../../../machines/state/durable/values.ts';
import { plainCopy } from '../../../machines/state/user/plain.ts';
import { shown } from '../../client/actors.ts';
import { describeTimer, show } from '../../trace/instance-view.ts';
import { firing } from './timer-zone.ts';
import type { Answers, EffectOutcomes, InstanceOptions } from './types.ts';
import {
  advance,
  type Effect,
  factOf,
  noting,
  type Pending,
  type Rules,
  start,
  type World,
  without,
} from './world.ts';

export interface Scenario extends Rules {
  readonly instances: Readonly<Record<string, InstanceOptions>>;
  outcomesOf(name: string): EffectOutcomes;
}

export interface Move {
  readonly kind: 'start' | 'send' | 'timer' | 'post' | 'effect';
  readonly owner: string;
  /** For a person. It is made only for a counterexample. */
  describe(): string;
  /** What to try, if the move ends its instance in error. */
  readonly remedy?: string;
  take(): World;
}

export function* movesIn(scenario: Scenario, world: World): Generator<Move> {
  for (const owner of Object.keys(scenario.instances)) {
    for (const event of eventsFor(scenario, world, owner)) {
      const stimulus = { type: 'event', event: packed(scenario, event) } as const;
      const take = (): World => advance(scenario, world, owner, stimulus);
      yield { kind: 'send', owner, describe: () => `a client sends ${show(event)}`, take };
    }
  }
  for (const [place, pending] of world.pending.entries()) {
    const zone = firing(world.zone, place);
    if (zone)
      yield fire(
        scenario,
        without({ ...world, zone }, (it) => it === pending),
        pending,
      );
  }
  for (const effect of world.effects) yield* answers(scenario, world, effect);
}

export function eventsFor(
  { instances }: Scenario,
  world: World,
  owner: string,
): readonly { readonly type: string }[] {
  const instance = world.instances[owner] as Instance;
  const { events = [] } = instances[owner] ?? {};
  if (instance.nodes[0].status !== 'active') return [];
  const given = typeof events === 'function' ? events(shown(snapshotOf(instance))) : events;
  if (Array.isArray(given) && given.every(isSendable)) return given;
  throw new TypeError(
    `events must be a list such as [{ type: 'pay' }], with none of XState's own, but is ${show(given)}`,
  );
}

function fire(scenario: Scenario, world: World, pending: Pending): Move {
  const { owner } = pending;
  if ('timer' in pending) {
    const timer = world.instances[owner]?.timers.find(({ n }) => n === pending.timer);
    const take = (): World =>
      advance(scenario, world, owner, { type: 'timer', timer: pending.timer });
    return {
      kind: 'timer',
      owner,
      describe: () => `timer fires: ${describeTimer(timer?.event)}`,
      take,
    };
  }
  const { to, event } = pending.post;
  function take(): World {
    const isNew = to.start && !world.instances[owner];
    const ready = isNew ? start(scenario, world, owner, to.start?.input) : world;
    if (!ready.instances[owner]) {
      throw new Error(`there is no ${owner}: start it first, or give instance() an input`);
    }
    return advance(scenario, ready, owner, { type: 'event', event, to: to.node });
  }
  return { kind: 'post', owner, describe: () => `${show(unpack(event))} arrives`, take };
}

function* answers(scenario: Scenario, world: World, effect: Effect): Generator<Move> {
  const { owner, node, name, isPromise } = effect;
  const outcomes = scenario.outcomesOf(name);
  const listed = (given: Answers | undefined, forPromise: unknown[] = []): readonly unknown[] =>
    typeof given === 'function'
      ? given(unpack(effect.input))
      : (given ?? (isPromise ? forPromise : []));
  const over = { ...world, effects: world.effects.filter((each) => each !== effect) };
  const noted = (...facts: ('succeeded' | 'late')[]): World => {
    const kept = scenario.keepsHistory ? facts.map((what) => factOf(what, name, owner)) : [];
    return { ...over, history: noting(over.history, ...kept) };
  };
  const results = listed(outcomes.results, [undefined]);
  if (node === undefined) {
    const describe = (): string => `${name} succeeds late, and is ignored`;
    if (results.length > 0)
      yield { kind: 'effect', owner, describe, take: () => noted('succeeded', 'late') };
    return;
  }
  const move = (
    verb: string,
    value: unknown,
    from: World,
    stimulus: Stimulus,
    remedy?: string,
  ): Move => ({
    kind: 'effect',
    owner,
    remedy,
    describe: () => `${name} ${verb} ${show(value)}`,
    take: () => advance(scenario, from, owner, stimulus),
  });
  for (const result of results) {
    const stimulus = { type: 'done', node, output: packed(scenario, result) } as const;
    const remedy = outcomes.results ? undefined : `Give its results: effects: { ${name}: [...] }.`;
    yield move('succeeds with', result, noted('succeeded'), stimulus, remedy);
  }
  for (const error of listed(outcomes.errors, [new Error(`${name} failed`)])) {
    const remedy = `Handle that with onError, or rule it out: effects: { ${name}: { errors: [] } }.`;
    yield move(
      'fails with',
      error,
      over,
      { type: 'error', node, error: packed(scenario, error) },
      remedy,
    );
  }
  const to = world.instances[owner]?.nodes.find(({ n }) => n === node)?.parent;
  for (const event of listed(outcomes.events)) {
    yield move('sends', event, world, { type: 'event', to, event: packed(scenario, event) });
  }
  for (const value of listed(outcomes.values)) {
    yield move('gives', value, world, { type: 'next', node, context: packed(scenario, value) });
  }
}

export function packed({ errors }: Rules, value: unknown): unknown {
  return plainCopy(pack(value, { errors }), 'an input, event or result');
}
