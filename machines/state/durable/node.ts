/**
 * One actor of an instance, for the length of a step. XState's own interpreter runs it, with this as
 * its logic: pure logic is passed through, and whatever has an effect is noted instead of being run.
 */
import type {
  AnyActor,
  AnyActorLogic,
  AnyActorScope,
  AnyEventObject,
  AnyMachineSnapshot,
  AnyStateMachine,
  AnyStateNode,
  Snapshot,
} from 'xstate';
import { plainCopy } from '../user/plain.ts';
import { isEffect, type Kind, type NodeRecord } from './instance.ts';
import { blankSnapshot, kindOf } from './logic.ts';
import { type Packing, pack, unpack } from './values.ts';

export type Action = Parameters<AnyActorScope['actionExecutor']>[0];
type Live = Snapshot<unknown> & { readonly context?: unknown };

const STOP = 'xstate.stop';
/** Known by its identity, so no event from outside can pass for it. */
const SETTLE = { type: 'xstate.settle' };

/** What a node needs of the step that it is in. */
export interface StepContext extends Packing {
  /** While it is false, events change nothing. */
  readonly isStepping: boolean;
  logicOf(node: Node): AnyActorLogic;
  nodeAt(n: number): Node | undefined;
  nodeOf(actor: unknown): Node | undefined;
  /** Called before the root makes any other actor. */
  observe(system: AnyActorScope['system']): void;
  /** Gives what XState is to execute in the action's place. */
  intercept(action: Action, scope: AnyActorScope): Action;
  changed(): void;
  failed(error: unknown): void;
  told(node: Node, event: AnyEventObject): void;
  /** Throws once the step has gone on for too long. */
  spend(): void;
}

export class Node {
  readonly n: number;
  readonly kind: Kind;
  readonly parent: Node | undefined;
  /** Absent if it was made in this step. */
  readonly record: NodeRecord | undefined;
  actor!: AnyActor;
  input: unknown;
  hasStarted = false;
  readonly #step: StepContext;
  #logic: AnyActorLogic | undefined;
  /** The stored snapshot: a stand-in, and what that is unpacked to once it is looked at. */
  #stored: Live | undefined;
  #unpacked: Live | undefined;
  #settlement: object | undefined;

  constructor(
    step: StepContext,
    parent: Node | undefined,
    from: { readonly record: NodeRecord } | { readonly n: number; readonly logic: AnyActorLogic },
  ) {
    this.#step = step;
    this.parent = parent;
    this.record = 'record' in from ? from.record : undefined;
    this.#logic = 'record' in from ? undefined : from.logic;
    this.n = 'record' in from ? from.record.n : from.n;
    this.kind = 'record' in from ? from.record.kind : kindOf(from.logic);
  }

  /** The user's. */
  get logic(): AnyActorLogic {
    this.#logic ??= this.#step.logicOf(this);
    return this.#logic;
  }

  get isRunning(): boolean {
    return this.hasStarted && this.actor.getSnapshot().status === 'active';
  }

  /** Gives a promise or a listener what its effect has reported. */
  settle(fields: object): void {
    if (!this.isRunning || !isEffect(this.kind)) return;
    this.#settlement = fields;
    this.actor.send(SETTLE);
  }

  getInitialSnapshot(scope: AnyActorScope, input: unknown): Live {
    this.#adopt(scope);
    this.input = input;
    if (isEffect(this.kind)) return { status: 'active', output: undefined, error: undefined };
    // An action may change the context in place, and a constant one is shared by every instance.
    const config = this.kind === 'chart' ? (this.logic as AnyStateMachine).config : {};
    const { context } = config as { context?: unknown };
    const isShared = typeof context === 'object';
    if (isShared) Reflect.set(config, 'context', unpack(plainContext(context), this.#step));
    try {
      const snapshot = this.logic.getInitialSnapshot(scope, input);
      if (snapshot.status === 'error') this.#step.failed(snapshot.error);
      return snapshot;
    } catch (error) {
      this.#step.failed(error);
      throw error;
    } finally {
      if (isShared) Reflect.set(config, 'context', context);
    }
  }

  /** Most of an instance's actors take no part in a step, and are never unpacked. */
  restoreSnapshot({ status }: Live, scope: AnyActorScope): Live {
    this.#adopt(scope);
    this.#stored = new Proxy({} as Live, {
      get: (_, key) => (key === 'status' ? status : Reflect.get(this.#unpack(), key)),
      has: (_, key) => key in this.#unpack(),
      ownKeys: () => Reflect.ownKeys(this.#unpack()),
      getOwnPropertyDescriptor: (_, key) => Reflect.getOwnPropertyDescriptor(this.#unpack(), key),
    });
    return this.#stored;
  }

  getPersistedSnapshot(snapshot: Live): Live {
    return snapshot;
  }

  start(snapshot: Live, scope: AnyActorScope): void {
    this.hasStarted = true;
    if (!this.record && this.kind === 'chart') this.logic.start?.(snapshot, scope);
  }

  transition(given: Live, event: AnyEventObject, scope: AnyActorScope): Live {
    if (!this.#step.isStepping) return given;
    try {
      this.#step.spend();
      const before = given === this.#stored ? this.#unpack() : given;
      const after = isEffect(this.kind)
        ? this.#transitionEffect(before, event)
        : this.logic.transition(before, event, scope);
      if (after !== before) this.#step.changed();
      return after;
    } catch (error) {
      this.#step.failed(error);
      throw error;
    }
  }

  /** All of its record but where its logic comes from, if it is new. */
  toRecord(): NodeRecord {
    const { actor, kind, n, record: old, isRunning } = this;
    const snapshot: Live = actor.getSnapshot();
    if (old && snapshot === this.#stored) return old;
    const record: NodeRecord = { n, id: actor.id, kind, status: snapshot.status, isRunning };
    const refs = new Set<number>();
    const packing: Packing = {
      errors: this.#step.errors,
      thrown: this.#step.thrown,
      addressOf: (value) => {
        const node = this.#step.nodeOf(value);
        if (node) refs.add(node.n);
        return this.#step.addressOf?.(value);
      },
    };
    const { context, output, error } = snapshot;
    const kept = kind === 'reducer' ? snapshot : context;
    if (kept !== undefined) record.context = pack(kept, packing);
    if (output !== undefined) record.output = pack(output, packing);
    if (error !== undefined) record.error = pack(error, packing);
    if (kind === 'chart' && 'value' in snapshot)
      this.#addStates(record, snapshot as AnyMachineSnapshot);
    if (refs.size > 0) record.refs = [...refs];
    if (this.parent) record.parent = this.parent.n;
    if (old?.src !== undefined) record.src = old.src;
    if (old?.origin) record.origin = old.origin;
    const { systemId, syncSnapshot } = old ?? (actor.options as Partial<NodeRecord>);
    if (systemId) record.systemId = systemId;
    if (syncSnapshot) record.syncSnapshot = true;
    return record;
  }

  #addStates(
    record: NodeRecord,
    { value, tags, historyValue, children }: AnyMachineSnapshot,
  ): void {
    record.value = value;
    if (tags.size > 0) record.tags = [...tags];
    const history = Object.entries<AnyStateNode[]>(historyValue);
    if (history.length > 0) {
      record.history = Object.fromEntries(
        history.map(([id, states]) => [id, states.map((each) => each.id)]),
      );
    }
    const numbered = Object.entries(children).flatMap(([key, child]) => {
      const node = this.#step.nodeOf(child);
      return node ? [[key, node.n] as const] : [];
    });
    if (numbered.length > 0) record.children = Object.fromEntries(numbered);
  }

  #transitionEffect(snapshot: Live, event: AnyEventObject): Live {
    if (event === SETTLE) return { ...snapshot, ...this.#settlement };
    if (event.type === STOP) return { ...snapshot, status: 'stopped' } as Live;
    if (this.kind === 'listener') this.#step.told(this, event);
    return snapshot;
  }

  #adopt(scope: AnyActorScope): void {
    const execute = scope.actionExecutor;
    this.actor = scope.self as AnyActor;
    // XState numbers its actors as a process makes them, which would differ between peers.
    const sessionId = `x:${this.n}`;
    const id = this.record?.id ?? (scope.id === scope.sessionId ? sessionId : scope.id);
    this.actor.id = scope.id = id;
    this.actor.sessionId = scope.sessionId = sessionId;
    if (!this.parent) this.#step.observe(scope.system);
    scope.actionExecutor = (action) => execute(this.#step.intercept(action, scope));
  }

  #unpack(): Live {
    this.#unpacked ??= this.#snapshotOf(this.record as NodeRecord);
    return this.#unpacked;
  }

  #snapshotOf(record: NodeRecord): Live {
    const step = this.#step;
    const context = unpack(record.context, step);
    if (this.kind === 'reducer') return context as Live;
    const { status, value } = record;
    const output = unpack(record.output, step);
    const error = unpack(record.error, step);
    if (value === undefined) return { status, context, output, error } as Live;
    const chart = this.logic as AnyStateMachine;
    const children: Record<string, unknown> = {};
    for (const key in record.children)
      children[key] = step.nodeAt(record.children[key] as number)?.actor;
    const historyValue: Record<string, unknown> = {};
    for (const id in record.history) {
      historyValue[id] = record.history[id]?.map((each) =>
        chart.getStateNodeById(each.replaceAll(/[.\\]/g, '\\$&')),
      );
    }
    return {
      ...blankSnapshot(chart, value),
      status,
      context,
      output,
      error,
      children,
      historyValue,
    } as unknown as Live;
  }
}

function plainContext(context: unknown): unknown {
  return plainCopy(pack(context), 'the context');
}
