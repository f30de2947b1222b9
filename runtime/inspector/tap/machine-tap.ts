/**
 * Answers a page's questions about the user's charts, in the executor's thread. The page has no
 * login, so this reads as an anonymous client would, and sees nothing while authentication is on.
 */
import { createHash } from 'node:crypto';
import type { AnyStateMachine } from 'xstate';
import type { Service } from '../../../actors/gateway/service.ts';
import { userValues } from '../../../actors/user-machine/values.ts';
import { authorize } from '../../../machines/state/auth/authorize.ts';
import type { Instance, NodeRecord } from '../../../machines/state/durable/instance.ts';
import { statesOf } from '../../../machines/state/durable/logic.ts';
import type { Observed } from '../../../machines/state/durable/observer.ts';
import type { ActorQuery, Counts, Listed } from '../../../machines/state/durable/protocol.ts';
import { KvError } from '../../../machines/state/kv/errors.ts';
import type { StoreReader } from '../../../machines/state/state-machine.ts';
import type { UserLayer, UserReply } from '../../../machines/state/user/layer.ts';
import { findVersion, numberOf } from '../../../machines/state/user/versions.ts';
import { outlineOf, pathOf } from '../../trace/chart-outline.ts';
import type { ChartOutline } from '../../trace/chart-view.ts';
import { stateOf, viewOf } from '../../trace/instance-view.ts';
import { type Answer, MAX_LISTED, type Question, type ShownChart } from '../view/machine-wire.ts';
import { EventHistory } from './event-history.ts';

export interface MachineAccess {
  readonly layer: UserLayer;
  readonly store: StoreReader;
  /** As an anonymous client has it. */
  readonly service: Service;
}

const LOCKED = 'Authentication is on, and this page has no login, so it does not show the machine.';
const NO_CHARTS =
  'This machine was not made by durableActors or replicate, so it has no chart. The log names its commands.';
const NOT_AGREED = 'The peers have yet to agree on their machine.';

type Instances = Pick<
  ShownChart,
  'counts' | 'statuses' | 'listed' | 'hasMore' | 'instance' | 'events'
>;

export class MachineTap {
  readonly #access: MachineAccess;
  readonly #showsValues: boolean;
  readonly #history: EventHistory;
  readonly #outlines = new Map<AnyStateMachine, { outline: ChartOutline; digest: string }>();

  constructor(access: MachineAccess, showsValues: boolean) {
    this.#access = access;
    this.#showsValues = showsValues;
    this.#history = new EventHistory(showsValues);
    this.#observe((observed) => {
      try {
        if (this.isOpen) this.#history.add(observed);
      } catch {
        // The step must go as it does on the peers that nobody watches.
      }
    });
  }

  /** Whether anybody may read the machine. */
  get isOpen(): boolean {
    try {
      authorize(this.#access.store, undefined, { op: 'read' });
      return true;
    } catch (error) {
      if (error instanceof KvError) return false;
      throw error;
    }
  }

  close(): void {
    this.#observe(undefined);
  }

  async answer(question: Question): Promise<Answer> {
    const { layer, store, service } = this.#access;
    const head = { slot: service.status().lastExecuted };
    if (!this.isOpen) return { ...head, notice: LOCKED };
    const id = layer.agreed(store);
    if (id === undefined) return { ...head, notice: NOT_AGREED };
    const inForce = findVersion(layer.versions, { id, code: layer.rollout(store).code });
    const { charts = {}, observe } = inForce?.machine.statecharts ?? {};
    const names = Object.keys(charts);
    const name = names.find((each) => each === question.chart) ?? names[0];
    if (name === undefined) return { ...head, notice: NO_CHARTS };

    const chart = charts[name] as AnyStateMachine;
    const { outline, digest } = this.#outlineOf(chart);
    let notice: string | undefined;
    // Each may fail by itself, as the counts do during a migration.
    const read = <Result>(query: ActorQuery | 'snapshot'): Promise<Result | undefined> =>
      this.#read<Result>(query).catch(({ message }: Error) => {
        notice ??= message;
        return undefined;
      });
    const instances = observe
      ? await this.#many(name, chart, question, read)
      : this.#single(name, chart, await read<NodeRecord>('snapshot'));
    const drawing = { digest, ...(question.drawn !== digest && { outline }) };
    const about = { names, name, version: numberOf(id), isSingle: !observe };
    return { ...head, notice, shown: { ...about, ...drawing, ...instances } };
  }

  async #many(
    name: string,
    chart: AnyStateMachine,
    question: Question,
    read: <Result>(query: ActorQuery) => Promise<Result | undefined>,
  ): Promise<Instances> {
    const paths = new Map(statesOf(chart.root).map((it) => [pathOf(it), it.path.join('.')]));
    const { after } = question;
    const state = paths.get(question.state ?? '');
    const counts = await read<Counts>({ type: 'count', name });
    const page = await read<Listed>({ type: 'list', name, state, after, limit: MAX_LISTED });
    const listed = (page?.instances ?? []).map(({ key, snapshot: { value, status } }) => ({
      key,
      state: stateOf(value),
      status,
    }));
    const key = question.key || listed[0]?.key;
    const found = key ? await read<Instance>({ type: 'inspect', name, key }) : undefined;
    const viewing = { name, chart, showsValues: this.#showsValues, nowMs: Date.now() };
    const countOf = (path: string): number =>
      counts && Object.hasOwn(counts.states, path) ? (counts.states[path] as number) : 0;
    return {
      counts: counts && [...paths].map(([outlined, own]) => [outlined, countOf(own)]),
      statuses: counts?.statuses,
      listed,
      hasMore: page?.more ?? false,
      instance:
        key && found
          ? { ...viewOf(found, { ...viewing, key }), run: found.run, step: found.step }
          : undefined,
      events: key && found ? this.#history.of(name, key, found) : [],
    };
  }

  #single(name: string, chart: AnyStateMachine, root: NodeRecord | undefined): Instances {
    const viewing = { name, chart, key: '', showsValues: this.#showsValues };
    const instance = root && { ...viewOf({ nodes: [root], timers: [] }, viewing), run: 0, step: 0 };
    return { listed: [], hasMore: false, instance, events: [] };
  }

  /** From what this peer has executed, so it works with no leader too. */
  #read<Result>(query: unknown): Promise<Result> {
    return new Promise((resolve, reject) => {
      this.#access.service.submit<UserReply>({
        kind: 'query',
        body: { op: 'read', body: userValues.encode(query, 'the query') },
        forward: false,
        local: true,
        done(outcome) {
          if (!outcome.ok) reject(outcome);
          else if (!(outcome.result instanceof Uint8Array)) reject(outcome.result);
          else resolve(userValues.decode(outcome.result) as Result);
        },
      });
    });
  }

  #outlineOf(chart: AnyStateMachine): { outline: ChartOutline; digest: string } {
    let known = this.#outlines.get(chart);
    if (!known) {
      const outline = outlineOf(chart);
      known = {
        outline,
        digest: createHash('sha256').update(JSON.stringify(outline)).digest('hex'),
      };
      this.#outlines.set(chart, known);
    }
    return known;
  }

  #observe(observer: ((observed: Observed) => void) | undefined): void {
    for (const { machine } of this.#access.layer.versions) machine.statecharts?.observe?.(observer);
  }
}
