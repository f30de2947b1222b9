/** Some instances as a cluster holds them, and what one step of one of them makes of that. */

import type { AnyStateMachine } from 'xstate';
import type {
  Instance,
  Invoked,
  Step,
  Stimulus,
} from '../../../machines/state/durable/instance.ts';
import { topicOf } from '../../../machines/state/durable/protocol.ts';
import { step } from '../../../machines/state/durable/step.ts';
import type { Subject } from '../../../machines/state/durable/system.ts';
import { plainCopy } from '../../../machines/state/user/plain.ts';
import { MAX_DELAY_MS } from '../../../machines/state/user/timers.ts';
import { keeping, later, NO_TIMERS, withTimer, type Zone } from './timer-zone.ts';
import type { EffectHistory } from './types.ts';

/** What `Date.now()` gives in every step. Were it to move, no two states would be the same. */
const NOW_MS = Date.UTC(2030, 0);
const MANY = 2;

export type Post = Step['posts'][number];
/** As on the cluster, an event for another instance is a timer with no delay. */
export type Pending = { readonly owner: string } & (
  | { readonly timer: number }
  | { readonly post: Post }
);

/** A promise or a listener that has been started and has not answered. */
export interface Effect {
  readonly owner: string;
  /** Absent once its state has been left. */
  readonly node: number | undefined;
  readonly name: string;
  readonly isPromise: boolean;
  /** Packed. It is kept only if the outcomes depend on it. */
  readonly input: unknown;
}

export interface World {
  /** By `NAME/KEY`. */
  readonly instances: Readonly<Record<string, Instance>>;
  readonly effects: readonly Effect[];
  /** In the order in which they were set, as in the zone. */
  readonly pending: readonly Pending[];
  readonly zone: Zone;
  /** Sorted, with each fact at most twice. */
  readonly history: readonly string[];
}

export interface Rules extends Pick<Subject, 'errors' | 'onMicrostep'> {
  readonly charts: Readonly<Record<string, AnyStateMachine>>;
  /** History multiplies the states, so it is kept only for an invariant that reads it. */
  readonly keepsHistory: boolean;
  /** An event for any other instance leaves the search. */
  delivers(to: Post['to']): boolean;
  nameOf(invoked: Invoked): string;
  needsInput(name: string): boolean;
}

export const EMPTY_WORLD: World = {
  instances: {},
  effects: [],
  pending: [],
  zone: NO_TIMERS,
  history: [],
};

export function addressOf(id: string): { name: string; key: string } {
  const slash = id.indexOf('/');
  return { name: id.slice(0, slash), key: id.slice(slash + 1) };
}

export function start(rules: Rules, world: World, owner: string, input: unknown): World {
  const run = Object.keys(world.instances).length + 1;
  return advance(rules, world, owner, { type: 'start', run, input });
}

/** Gives the very `world` if nothing happens. Throws if the cluster could not take the step. */
export function advance(rules: Rules, world: World, owner: string, stimulus: Stimulus): World {
  const { name, key } = addressOf(owner);
  const { errors, onMicrostep, charts, keepsHistory } = rules;
  const subject = { name, key, chart: charts[name] as AnyStateMachine, errors, onMicrostep };
  const before = world.instances[owner];
  const taken = step(subject, { before, stimulus, nowMs: NOW_MS });
  if (taken.instance === before) return world;
  const instance = plainCopy(taken.instance, 'the instance') as Instance;
  const started = taken.invoked.map((invoked): Effect => {
    const { node, kind, input } = invoked;
    const name = rules.nameOf(invoked);
    const isPromise = kind === 'promise';
    return { owner, node, name, isPromise, input: rules.needsInput(name) ? input : undefined };
  });
  const names = keepsHistory ? [...taken.actions, ...started.map((each) => each.name)] : [];
  return {
    instances: { ...world.instances, [owner]: instance },
    effects: [...outlasting(rules, world.effects, owner, instance), ...started],
    ...timersAfter(rules, world, owner, taken),
    history: noting(world.history, ...names.map((each) => factOf('started', each, owner))),
  };
}

/** A promise whose state is left may still succeed, but only the history can show that. */
function outlasting(rules: Rules, all: readonly Effect[], owner: string, now: Instance): Effect[] {
  const kept: Effect[] = [];
  for (const effect of all) {
    const isLate = (other: Effect): boolean =>
      other.node === undefined && other.owner === owner && other.name === effect.name;
    if (effect.owner !== owner || now.nodes.some((it) => it.n === effect.node && it.isRunning)) {
      kept.push(effect);
    } else if (rules.keepsHistory && effect.isPromise && kept.filter(isLate).length < MANY) {
      kept.push({ ...effect, node: undefined });
    }
  }
  return kept;
}

function timersAfter(
  rules: Rules,
  world: World,
  owner: string,
  { instance, posts }: Step,
): Pick<World, 'pending' | 'zone'> {
  const isKept = (each: Pending): boolean =>
    each.owner !== owner || 'post' in each || instance.timers.some(({ n }) => n === each.timer);
  const kept = without(world, (each) => !isKept(each));
  const pending = [...kept.pending];
  let { zone } = kept;
  for (const { n, delayMs } of instance.timers) {
    if (n <= (world.instances[owner]?.serial ?? 0)) continue;
    pending.push({ owner, timer: n });
    zone = withTimer(zone, Math.ceil(Math.min(delayMs, MAX_DELAY_MS)));
  }
  for (const post of posts) {
    if (!rules.delivers(post.to)) continue;
    pending.push({ owner: topicOf(post.to), post });
    zone = withTimer(zone, 0);
  }
  return { pending, zone };
}

export function without(world: World, isGone: (pending: Pending) => boolean): World {
  const kept = world.pending.flatMap((each, place) => (isGone(each) ? [] : [place]));
  const pending = kept.map((place) => world.pending[place] as Pending);
  return { ...world, pending, zone: keeping(world.zone, kept) };
}

export function waiting(world: World): World {
  return { ...world, zone: later(world.zone) };
}

export function factOf(what: keyof EffectHistory, name: string, owner: string): string {
  return `${what}\0${name}\0${owner}`;
}

export function noting(history: readonly string[], ...facts: string[]): readonly string[] {
  if (facts.length === 0) return history;
  return [...history, ...facts].sort().filter((fact, place, all) => all[place - MANY] !== fact);
}

export function historyOf({ history }: World): EffectHistory {
  const counter = (what: keyof EffectHistory) => (name: string, instance?: string) => {
    const fact = factOf(what, name, instance ?? '');
    const found = history.filter((each) => (instance ? each === fact : each.startsWith(fact)));
    return Math.min(found.length, MANY);
  };
  return { started: counter('started'), succeeded: counter('succeeded'), late: counter('late') };
}
