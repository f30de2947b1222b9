/** The latest steps of the instances that have moved most lately, in words. */
import type { AnyStateMachine } from 'xstate';
import type { Cause, Instance } from '../../../machines/state/durable/instance.ts';
import type { Observed } from '../../../machines/state/durable/observer.ts';
import { topicOf } from '../../../machines/state/durable/protocol.ts';
import { unpack } from '../../../machines/state/durable/values.ts';
import { idsOf, pathsIn } from '../../trace/chart-outline.ts';
import { cut, describeActor, describeTimer, show, stateOf } from '../../trace/instance-view.ts';
import { MAX_PAST_EVENTS, type PastEvent } from '../view/machine-wire.ts';

const MAX_REMEMBERED = 1000;
const MAX_TEXT_LENGTH = 200;

export class EventHistory {
  readonly #showsValues: boolean;
  /** By `NAME/KEY`, the least recently used first. */
  readonly #events = new Map<string, PastEvent[]>();

  constructor(showsValues: boolean) {
    this.#showsValues = showsValues;
  }

  add({ subject, cause, after, transitions }: Observed): void {
    const { run, step, nodes } = after;
    const [{ value, status }] = nodes;
    const isIgnored = after === cause.before;
    // A copy, since a slice would keep the whole of a long text alive.
    const text = structuredClone(
      cut(describeCause(cause, subject.chart, this.#showsValues), MAX_TEXT_LENGTH),
    );
    const id = isIgnored ? `${run} ${step} ${cause.nowMs} ${text}` : `${run} ${step}`;
    const events = this.#use(topicOf(subject));
    // An earlier step with this number was refused or undone.
    const undone = events.findIndex((each) => each.id === id);
    if (undone >= 0) events.splice(undone, 1);
    const place = { state: stateOf(value), active: pathsIn(value), status };
    const fired = idsOf(subject.chart, transitions);
    events.push({ id, run, step, timeMs: cause.nowMs, text, fired, isIgnored, ...place });
    if (events.length > MAX_PAST_EVENTS) events.shift();
  }

  /** Those that led to the instance as it is stored. */
  of(name: string, key: string, { run, step }: Instance): PastEvent[] {
    return this.#use(topicOf({ name, key })).filter((it) => it.run === run && it.step <= step);
  }

  #use(topic: string): PastEvent[] {
    const events = this.#events.get(topic) ?? [];
    this.#events.delete(topic);
    this.#events.set(topic, events);
    if (this.#events.size > MAX_REMEMBERED) {
      this.#events.delete(this.#events.keys().next().value as string);
    }
    return events;
  }
}

function describeCause(
  { before, stimulus }: Cause,
  chart: AnyStateMachine,
  showsValues: boolean,
): string {
  const having = (words: string, value: unknown): string =>
    showsValues && value !== undefined ? `${words} ${show(unpack(value))}` : words;
  if (stimulus.type === 'start') return having('starts', stimulus.input);
  if (stimulus.type === 'event') {
    const { type, ...fields } = stimulus.event as { type: unknown };
    return having(String(type), Object.keys(fields).length > 0 ? fields : undefined);
  }
  if (stimulus.type === 'timer') {
    const timer = before?.timers.find(({ n }) => n === stimulus.timer);
    return timer ? `timer: ${describeTimer(timer.event, showsValues)}` : 'timer';
  }
  const node = before?.nodes.find(({ n }) => n === stimulus.node);
  const actor = node ? describeActor(node, chart, showsValues) : 'an actor';
  if (stimulus.type === 'done') return having(`${actor} succeeds`, stimulus.output);
  if (stimulus.type === 'error') return having(`${actor} fails`, stimulus.error);
  return having(`${actor} gives a value`, stimulus.context);
}
