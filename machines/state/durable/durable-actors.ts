/** Makes XState charts into a machine that holds any number of their instances. docs/reference/charts.md has the rules. */
import type { ActorTarget, AnyChart } from '../user/chart-types.ts';
import { settingsOf } from '../user/effect-settings.ts';
import type {
  EffectContext,
  EffectDefinition,
  EffectEvent,
  EffectSettings,
  FailureRecord,
  FiredTimer,
  Machine,
  PlainError,
  ReadonlyStore,
  Store,
} from '../user/types.ts';
import type { MigrateChart } from './conversion.ts';
import { type ActionsJob, type ActorJob, runActions, runActor } from './effects.ts';
import {
  type EffectMessage,
  type Instance,
  type PackedSnapshot,
  type Step,
  type Stimulus,
  snapshotOf,
} from './instance.ts';
import { Instances, Purpose, parseId } from './instances.ts';
import { withLineage } from './lineage.ts';
import { isChart, requireRunnable } from './logic.ts';
import { observe } from './observer.ts';
import { type ActorCommand, type ActorQuery, isSendable, refusal } from './protocol.ts';
import { type ErrorClass, errorOf, InstanceRef, pack, packThrown, unpack } from './values.ts';

const FORMAT = 1;
/** The format, and how many instances have been started. */
const HEAD = 'h';
const NAME = /^[\w.-]{1,100}$/;
const VERSION_OPTIONS = ['machineId', 'machineVersion', 'previous', 'sameCodeAs'] as const;
const OPTIONS = [
  ...VERSION_OPTIONS,
  'migrate',
  'keepFinishedMs',
  'errors',
  'promises',
  'actions',
  'listeners',
];

export type Charts = Readonly<Record<string, AnyChart>>;

type Versioning = Pick<Machine, (typeof VERSION_OPTIONS)[number]>;

export interface DurableOptions<Names extends PropertyKey = string> extends Versioning {
  /** What becomes of an earlier version's instances, by the name of a chart or of a child chart. */
  readonly migrate?: Readonly<Record<string, MigrateChart>>;
  /** How long an instance stays once it has finished, for all charts or by name. By default, for ever. */
  readonly keepFinishedMs?: number | { readonly [Name in Names]?: number };
  /** Errors of these classes are still instances of them when an effect throws one, or it is stored. */
  readonly errors?: readonly ErrorClass[];
  readonly promises?: EffectSettings;
  readonly actions?: EffectSettings;
  /** Callback and observable actors. */
  readonly listeners?: EffectSettings;
}

export interface DurableActors<Given extends Charts = Charts>
  extends Versioning,
    Pick<Machine, 'migrate' | 'lineage'> {
  readonly charts: Given;
  readonly effects: Readonly<Record<string, EffectDefinition>>;
  apply(command: ActorCommand, store: Store): unknown;
  query(request: ActorQuery, store: ReadonlyStore): unknown;
  onTimer(timer: FiredTimer, store: Store): void;
  onEffect(event: EffectEvent, store: Store): void;
  onFailure(failure: FailureRecord, store: Store): void;
}

/** For `sendTo`: another instance, by key. With `start`, one that is absent is started first. */
export function instance(
  name: string,
  key: string,
  start?: { readonly input?: unknown },
): ActorTarget {
  if (typeof name !== 'string' || typeof key !== 'string') {
    throw new TypeError("an instance is known by its chart's name and its key, both strings");
  }
  return new InstanceRef({ name, key }, start);
}

/** Throws, with the reason, if a chart or an option is not valid. */
export function durableActors<const Given extends Charts>(
  charts: Given,
  options: DurableOptions<keyof Given> = {},
): DurableActors<Given> {
  const { machineId, machineVersion, previous, sameCodeAs, migrate = {} } = options;
  return withLineage(migrate, () => {
    const all = instancesOf(charts, options as DurableOptions);
    const machine = machineOf(all, options as DurableOptions);
    Object.assign(machine.apply, { statecharts: { charts, observe } });
    return [{ ...machine, charts, machineId, machineVersion, previous, sameCodeAs }, all];
  });
}

function machineOf(
  all: ReadonlyMap<string, Instances>,
  options: DurableOptions,
): Omit<DurableActors, 'charts'> {
  const named = (name: string): Instances => {
    const found = all.get(name);
    if (found) return found;
    throw refusal('bad-request', `the charts are ${[...all.keys()].join(', ')}, and not ${name}`);
  };
  const packing = { errors: options.errors };

  /** A caller is there to be told, so the instance need not die of what it was sent. */
  const refuseError = ({ instance: { nodes } }: Step): void => {
    if (nodes[0].status === 'error') throw unpack(nodes[0].error, packing);
  };

  function start(
    store: Store,
    name: string,
    key: string,
    input: unknown,
    check?: typeof refuseError,
  ): ReturnType<Instances['advance']> {
    const { format = FORMAT, runs = 0 } = store.get<{ format: number; runs: number }>(HEAD) ?? {};
    if (format !== FORMAT)
      throw new Error(`the instances have format ${format}: run the release that wrote them`);
    store.put(HEAD, { format, runs: runs + 1 });
    const stimulus = { type: 'start', run: runs + 1, input } as const;
    return named(name).advance(
      store,
      key,
      { before: undefined, stimulus, nowMs: store.now() },
      check,
    );
  }

  /** Nothing happens if that run of the instance is over. */
  function stimulate(store: Store, id: string, stimulus: Stimulus): void {
    const { name, key, run } = parseId(id);
    const before = named(name).find(store, key);
    if (before?.run === run)
      named(name).advance(store, key, { before, stimulus, nowMs: store.now() });
  }

  function deliver(store: Store, { to, event }: Step['posts'][number]): void {
    const { name, key, run, node } = to;
    const before =
      named(name).find(store, key) ??
      (to.start && start(store, name, key, to.start.input).instance);
    if (!before || (run ?? before.run) !== before.run) throw absent(name, key);
    const stimulus = { type: 'event', event: checked(event), to: node } as const;
    named(name).advance(store, key, { before, stimulus, nowMs: store.now() });
  }

  const packError = ({ thrown, ...error }: PlainError): unknown => thrown ?? pack(errorOf(error));
  type Job<Rest> = Rest & { readonly name: string; readonly key: string };
  const actor = (job: Job<ActorJob>, context: EffectContext): Promise<unknown> =>
    runActor(named(job.name).subject(job.key), job, context);
  const actions = { attempts: 3, timeoutMs: 300_000, ...options.actions };
  const effects = {
    promises: { ...options.promises, run: actor },
    listeners: { concurrency: 10_000, ...options.listeners, run: actor },
    actions: {
      ...actions,
      run: (job: Job<ActionsJob>, context: EffectContext) =>
        runActions(named(job.name).subject(job.key), job, context, actions.attempts),
    },
  };
  for (const [name, effect] of Object.entries(effects)) settingsOf(name, effect);

  return {
    effects,

    apply(command, store): PackedSnapshot | boolean {
      const nowMs = store.now();
      const { name, key } = command ?? {};
      const instances = named(name);
      const before = instances.find(store, key);
      switch (command.type) {
        case 'start':
          if (before) return { ...snapshotOf(before), isNew: false };
          return { isNew: true, ...start(store, name, key, command.input, refuseError).snapshot };
        case 'send': {
          const stimulus = { type: 'event', event: checked(command.event) } as const;
          if (!before) throw absent(name, key);
          return instances.advance(store, key, { before, stimulus, nowMs }, refuseError).snapshot;
        }
        case 'delete':
          if (before) instances.replace(store, key, before, undefined);
          return before !== undefined;
        default:
          throw refusal('bad-request', "a command's type is start, send or delete");
      }
    },

    query(request, store) {
      const instances = named(request?.name);
      switch (request.type) {
        case 'get': {
          const found = instances.find(store, request.key);
          return { snapshot: found && snapshotOf(found), position: store.position() };
        }
        case 'list':
          return instances.list(store, request);
        case 'count':
          return instances.index.counts(store, request.status);
        case 'inspect':
          return instances.find(store, request.key);
        default:
          throw refusal('bad-request', "a query's type is get, list, count or inspect");
      }
    },

    onTimer({ id, data }, store) {
      const { purpose, name, key } = parseId(id);
      if (purpose === Purpose.timer) stimulate(store, id, { type: 'timer', timer: data as number });
      else if (purpose === Purpose.post) deliver(store, data as Step['posts'][number]);
      else named(name).replace(store, key, named(name).find(store, key) as Instance, undefined);
    },

    onEffect(event, store) {
      const { id } = event;
      const { purpose, n: node } = parseId(id);
      if (event.status === 'message') {
        const message = event.value as EffectMessage;
        stimulate(
          store,
          id,
          'to' in message ? { type: 'event', ...message } : { type: 'next', node, ...message },
        );
      } else if (event.status === 'failed') {
        // An action has no onError, and its transition is long over, so it is only put on record.
        if (purpose === Purpose.actions) throw event.error;
        stimulate(store, id, { type: 'error', node, error: packError(event.error) });
      } else if (purpose === Purpose.actor) {
        stimulate(store, id, { type: 'done', node, output: event.value });
      }
    },

    /** The step could not be taken or stored. Without it the instance would wait for ever. */
    onFailure({ id, error }, store) {
      const { purpose, name, key, run } = parseId(id);
      if (purpose !== Purpose.timer && purpose !== Purpose.actor) return;
      const before = named(name).find(store, key);
      if (before?.run === run)
        named(name).fail(store, key, before, packThrown(errorOf({ ...error })));
    },
  };
}

function instancesOf(charts: Charts, options: DurableOptions): Map<string, Instances> {
  const { keepFinishedMs: keep, errors = [] } = options;
  const unknown = [
    ...Object.keys(options).filter((key) => !OPTIONS.includes(key)),
    ...Object.keys(typeof keep === 'object' ? keep : {}).filter((name) => !(name in charts)),
  ];
  if (unknown.length > 0)
    throw new TypeError(`durableActors has no option or chart named ${unknown[0]}`);
  const entries = isChart(charts) ? [] : Object.entries(charts ?? {});
  if (entries.length === 0)
    throw new TypeError('give the charts by name: durableActors({ order })');
  return new Map(
    entries.map(([name, chart]) => {
      if (!NAME.test(name))
        throw new TypeError(`a chart's name must match ${NAME}, unlike ${name}`);
      if (!isChart(chart)) throw new TypeError(`${name} must be a machine of XState 5`);
      requireRunnable(chart);
      const keepMs = (typeof keep === 'object' ? keep[name] : keep) ?? Infinity;
      if (typeof keepMs !== 'number' || !(keepMs >= 0))
        throw new RangeError('keepFinishedMs must be a number, 0 or more');
      return [name, new Instances(name, chart, keepMs, errors)];
    }),
  );
}

function checked(event: unknown): unknown {
  if (isSendable(event)) return event;
  throw refusal(
    'bad-request',
    "an event must be an object with a type, and not one of XState's own",
  );
}

function absent(name: string, key: string): Error {
  return refusal('actor-not-found', `there is no ${name} with the key ${key}: start it first`);
}
