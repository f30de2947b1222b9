/** An instance brought to life for one step: its actors in an XState system with no clock and no effects. */
import {
  type ActorOptions,
  type AnyActor,
  type AnyActorLogic,
  type AnyActorScope,
  type AnyEventObject,
  type AnyMachineSnapshot,
  type AnyStateMachine,
  type AnyTransitionDefinition,
  createActor,
  type InspectionEvent,
  type Snapshot,
} from 'xstate';
import { isOutOfMemory, isStackOverflow } from '../host-limits.ts';
import { withAmbient } from './ambient.ts';
import {
  type Cause,
  freePlace,
  type NodeRecord,
  type Origin,
  type Stimulus,
  type Target,
  type TimerRecord,
} from './instance.ts';
import { namedLogic } from './logic.ts';
import { type Action, Node, type StepContext } from './node.ts';
import { type Address, type ErrorClass, InstanceRef, pack, unpack } from './values.ts';

/** Events and microsteps in one step. A chart that never comes to rest would hang every peer. */
const MAX_TRANSITIONS = 10_000;
const MAX_NESTING = 32;
/** These have no effect outside the instance, or none but through its scheduler. */
const PURE_ACTIONS = /^xstate\.(raise|cancel|sendTo|spawnChild|stopChild|emit)$/;

/** Which instance it is, and of what. */
export interface Subject {
  readonly name: string;
  readonly key: string;
  readonly chart: AnyStateMachine;
  readonly errors?: readonly ErrorClass[];
  /** The same instance, as an earlier version has it. */
  readonly earlier?: (version: number, name: string, key: string) => Subject;
  /** For a checker, which must hear of states that are only passed through. */
  onMicrostep?(snapshot: AnyMachineSnapshot, transitions: readonly AnyTransitionDefinition[]): void;
}

export type Relay = (to: number | string | Target, event: unknown) => void;

export class System implements StepContext {
  readonly subject: Subject;
  readonly cause: Cause;
  readonly errors: Subject['errors'];
  readonly run: number;
  readonly step: number;
  readonly nodes = new Map<number, Node>();
  readonly actions: Action[] = [];
  readonly tellings: { node: number; event: unknown }[] = [];
  readonly posts: { to: Target; event: unknown }[] = [];
  readonly emitted: unknown[] = [];
  /** The origins that the step has needed. */
  readonly needs = new Set<number>();
  timers: TimerRecord[];
  serial: number;
  isStepping = false;
  hasChanged = false;
  thrown: Set<unknown> | undefined;
  /** Once the step is over, takes what effects send to its actors. */
  relay: Relay | undefined;
  readonly #replays: Map<number, System>;
  #transitions = 0;
  #fatal: unknown;

  /** Takes the step. */
  constructor(subject: Subject, cause: Cause, replays = new Map<number, System>()) {
    const { before, stimulus, nowMs } = cause;
    this.subject = subject;
    this.cause = cause;
    this.errors = subject.errors;
    this.run = before?.run ?? (stimulus as { run: number }).run;
    this.step = (before?.step ?? 0) + 1;
    this.serial = before?.serial ?? 0;
    this.timers = [...(before?.timers ?? [])];
    this.#replays = replays;
    const seed = `${subject.name}/${subject.key}/${this.run}/${this.step}/${nowMs}`;
    withAmbient(nowMs, seed, () => {
      for (const record of before?.nodes ?? []) this.#restore(record);
      for (const { record, actor } of this.nodes.values()) if (record?.isRunning) actor.start();
      this.isStepping = true;
      this.#take(stimulus);
      this.isStepping = false;
    });
    if (this.#fatal) throw this.#fatal;
  }

  nodeAt(n: number): Node | undefined {
    return this.nodes.get(n);
  }

  nodeOf(actor: unknown): Node | undefined {
    const logic: unknown = (actor as Partial<AnyActor> | undefined)?.logic;
    return logic instanceof Node && this.nodes.get(logic.n) === logic ? logic : undefined;
  }

  addressOf(value: object): Address | undefined {
    const { name, key } = this.subject;
    const node = this.nodeOf(value);
    return node && (node.n === 0 ? { name, key } : { name, key, run: this.run, node: node.n });
  }

  actorAt(address: Address): unknown {
    const { name, key, run = this.run, node = 0 } = address;
    const isOwn = name === this.subject.name && key === this.subject.key && run === this.run;
    const post = (event: unknown): void => this.#deliver(address, event);
    return (isOwn && this.nodes.get(node)?.actor) || new InstanceRef(address, undefined, post);
  }

  logicOf({ parent, record }: Node): AnyActorLogic {
    if (!parent) return this.subject.chart;
    const { src, origin } = record as NodeRecord;
    if (!origin) return namedLogic(parent.logic, src as string);
    const origins = this.cause.before?.origins;
    let replay = this.#replays.get(origin.step);
    if (!replay) {
      const { before, stimulus, nowMs, version } = (origins as Record<number, Origin>)[
        origin.step
      ] as Origin;
      const cause = { before: before && { ...before, origins }, stimulus, nowMs };
      const { name, key, earlier } = this.subject;
      const isOld = version !== undefined && earlier;
      const subject = isOld ? { ...earlier(version, name, key), earlier } : this.subject;
      replay = new System(subject, cause, this.#replays);
      this.#replays.set(origin.step, replay);
    }
    this.needs.add(origin.step);
    const logic = replay.nodes.get(origin.node)?.logic;
    if (logic) return logic;
    throw new TypeError(
      'the chart no longer spawns this inline actor: name it in setup({ actors })',
    );
  }

  /** XState copies each event for its inspectors, which is slow, so this takes their place. */
  observe(system: AnyActorScope['system']): void {
    const inspect = (event: InspectionEvent): void => this.#inspect(event);
    if ('_sendInspectionEvent' in system) system._sendInspectionEvent = inspect;
    else system.inspect(inspect);
  }

  intercept(action: Action, scope: AnyActorScope): Action {
    this.hasChanged = true;
    if (!PURE_ACTIONS.test(action.type)) {
      return action.exec ? { ...action, exec: () => void this.actions.push(action) } : action;
    }
    const { to, event, delay } = (action.params ?? {}) as Record<string, unknown>;
    if (!(to instanceof InstanceRef) || typeof delay === 'number') return action;
    return { ...action, exec: () => scope.defer(() => this.#deliver(this.#targetOf(to), event)) };
  }

  changed(): void {
    this.hasChanged = true;
  }

  /** XState makes an actor's error of whatever is thrown, but these are no outcome of the chart's. */
  failed(error: unknown): void {
    this.hasChanged = true;
    this.thrown ??= new Set();
    for (let each = error; each instanceof Error && !this.thrown.has(each); each = each.cause)
      this.thrown.add(each);
    if (isStackOverflow(error) || isOutOfMemory(error)) this.#fatal ??= error;
  }

  told(node: Node, event: AnyEventObject): void {
    this.hasChanged = true;
    this.tellings.push({ node: node.n, event: pack(event, this) });
  }

  spend(): void {
    if (++this.#transitions <= MAX_TRANSITIONS) return;
    this.#fatal ??= new RangeError(
      `the chart took over ${MAX_TRANSITIONS} transitions without coming to rest: ` +
        'end its loop of always, raise or sendTo, or put a delay in it',
    );
    throw this.#fatal;
  }

  #take(stimulus: Stimulus): void {
    const open = (packed: unknown): unknown => unpack(packed, this);
    switch (stimulus.type) {
      case 'start': {
        const root = new Node(this, undefined, { n: 0, logic: this.subject.chart });
        this.hasChanged = true;
        this.#createRoot(root, { id: this.subject.key, input: open(stimulus.input) }).start();
        break;
      }
      case 'event':
        this.#deliver(stimulus.to ?? 0, open(stimulus.event));
        break;
      case 'timer': {
        const timer = this.timers.find(({ n }) => n === stimulus.timer);
        if (!timer) break;
        this.hasChanged = true;
        this.timers = this.timers.filter((each) => each !== timer);
        this.#releaseId(timer.source, timer.id);
        this.#deliver(timer.to, open(timer.event));
        break;
      }
      case 'done':
        this.nodes.get(stimulus.node)?.settle({ status: 'done', output: open(stimulus.output) });
        break;
      case 'error':
        this.nodes.get(stimulus.node)?.settle({ status: 'error', error: open(stimulus.error) });
        break;
      case 'next':
        this.nodes.get(stimulus.node)?.settle({ context: open(stimulus.context) });
        break;
    }
  }

  #deliver(to: number | string | Target, event: unknown): void {
    if (this.relay) {
      this.relay(to, event);
    } else if (typeof to === 'object') {
      this.hasChanged = true;
      this.posts.push({ to, event: pack(event, this) });
    } else {
      const { system } = (this.nodes.get(0) as Node).actor;
      const node = typeof to === 'number' ? this.nodes.get(to) : this.nodeOf(system.get(to));
      if (node?.isRunning) node.actor.send(event as AnyEventObject);
    }
  }

  #targetOf({ address, start }: InstanceRef): Target {
    return start ? { ...address, start: { input: pack(start.input, this) } } : address;
  }

  #restore(record: NodeRecord): void {
    const parent = this.nodes.get(record.parent ?? -1);
    const node = new Node(this, parent, { record });
    const snapshot = { status: record.status } as Snapshot<unknown>;
    if (!parent) {
      this.#createRoot(node, { snapshot });
      return;
    }
    const { syncSnapshot, isRunning } = record;
    const systemId = isRunning ? record.systemId : undefined;
    this.nodes.set(node.n, node);
    createActor(node as unknown as AnyActorLogic, {
      parent: parent.actor,
      snapshot,
      ...(syncSnapshot && { syncSnapshot }),
      systemId,
    });
  }

  #createRoot(node: Node, options: ActorOptions<AnyActorLogic>): AnyActor {
    this.nodes.set(0, node);
    const root = createActor(node as unknown as AnyActorLogic, options);
    // With no observer, XState would throw the root's error again from a timer.
    root.subscribe({ error: () => {} });
    root.on('*', (event) => this.emitted.push(pack(event, this)));
    const { scheduler } = root.system;
    scheduler.schedule = (source, target, event, delayMs, id) => {
      const from = this.nodeOf(source)?.n as number;
      const to = target instanceof InstanceRef ? this.#targetOf(target) : this.nodeOf(target)?.n;
      if (to === undefined)
        throw new TypeError('a delayed event must be for an actor of the cluster');
      this.#releaseId(from, id);
      this.timers.push({
        n: ++this.serial,
        place: freePlace(this.timers),
        source: from,
        id,
        to,
        event: pack(event, this),
        delayMs: Math.max(delayMs || 0, 0),
        setMs: this.cause.nowMs,
      });
    };
    scheduler.cancel = (source, id) => {
      const from = this.nodeOf(source)?.n;
      this.timers = this.timers.filter((timer) => !answersTo(timer, from, id));
    };
    scheduler.cancelAll = (source) => {
      const from = this.nodeOf(source)?.n;
      this.timers = this.timers.filter((timer) => timer.source !== from);
    };
    return root;
  }

  /** As in XState, an id cancels only the latest timer that has it, and none once one of them has fired. */
  #releaseId(source: number, id: string | undefined): void {
    this.timers = this.timers.map((timer) =>
      answersTo(timer, source, id) ? { ...timer, isReleased: true } : timer,
    );
  }

  #inspect(event: InspectionEvent): void {
    if (this.subject.onMicrostep && 'snapshot' in event && 'machine' in event.snapshot) {
      const transitions = Reflect.get(event, '_transitions') ?? [];
      this.subject.onMicrostep(event.snapshot as AnyMachineSnapshot, transitions);
    }
    if (event.type === '@xstate.microstep') this.spend();
    else if (event.type === '@xstate.actor') this.#enlist(event.actorRef as AnyActor);
    else if (event.type === '@xstate.event' && !event.event.type.startsWith('xstate.')) {
      this.relay?.(this.nodeOf(event.actorRef)?.n ?? 0, event.event);
    }
  }

  /** XState announces an actor before it asks its logic for anything. */
  #enlist(actor: AnyActor): void {
    const logic: unknown = actor.logic;
    if (logic instanceof Node) return;
    const parent = this.nodeOf(actor.options.parent);
    let depth = 0;
    for (let above = parent; above; above = above.parent) depth++;
    if (depth > MAX_NESTING) throw new RangeError(`actors nest over ${MAX_NESTING} deep`);
    this.spend();
    const node = new Node(this, parent, { n: ++this.serial, logic: actor.logic });
    this.nodes.set(node.n, node);
    actor.logic = node;
  }
}

function answersTo(
  timer: TimerRecord,
  source: number | undefined,
  id: string | undefined,
): boolean {
  return id !== undefined && timer.id === id && timer.source === source && !timer.isReleased;
}
