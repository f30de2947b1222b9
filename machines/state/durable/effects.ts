/**
 * The half of an instance that runs in the leader's thread for effects. Closures cannot be stored,
 * so to reach an action or an inline actor it takes the step that made them again.
 */
import { type AnyActorLogic, type AnyEventObject, createActor, fromTransition } from 'xstate';
import { describeThrown } from '../user/call.ts';
import { plainCopy } from '../user/plain.ts';
import type { EffectContext } from '../user/types.ts';
import type { Cause, EffectMessage, Invoked } from './instance.ts';
import { namedLogic } from './logic.ts';
import { type Relay, type Subject, System } from './system.ts';
import { InstanceRef, type Packing, pack, unpack } from './values.ts';

export interface ActionsJob {
  readonly cause: Cause;
  readonly actions: readonly string[];
}

export interface ActorJob extends Invoked {
  /** Given if there is no path. */
  readonly cause?: Cause;
}

/** What an action or an invoked actor is given beside XState's own arguments. */
export type Durability = Pick<EffectContext, 'idempotencyKey' | 'signal' | 'attempt'>;

/** For the arguments of an action, a promise, a callback or an observable. Undefined off the cluster. */
export function effectOf(args: object): Durability | undefined {
  const own = 'idempotencyKey' in args ? args : (args as { self?: object }).self;
  if (!own || !('idempotencyKey' in own)) return undefined;
  const { idempotencyKey, signal, attempt } = own as Durability;
  return { idempotencyKey, signal, attempt };
}

/** One at a time. A retry begins at the one that threw, and the last attempt goes on past it. */
export async function runActions(
  subject: Subject,
  job: ActionsJob,
  context: EffectContext,
  attempts: number,
): Promise<void> {
  const { signal, attempt, lastError } = context;
  const { actions } = replay(subject, job.cause, context);
  if (actions.map(({ type }) => type).join() !== job.actions.join()) {
    throw new Error(`the chart no longer gives the actions ${job.actions.join(', ')} at this step`);
  }
  let failure: unknown;
  for (const [index, { type, exec, info, params }] of actions.entries()) {
    if (index < Number(lastError?.index ?? 0)) continue;
    signal.throwIfAborted();
    const args = { ...info, idempotencyKey: `${context.idempotencyKey}-${index}`, signal, attempt };
    try {
      const result: unknown = exec?.(args, params);
      // Not otherwise, so that an actor invoked in the same step starts after these, as in XState.
      if (result instanceof Object && 'then' in result) await result;
    } catch (error) {
      const { name, message } = describeThrown(error);
      failure ??= { name, message, action: type, index };
      if (attempt < attempts) break;
    }
  }
  if (failure) throw failure;
}

/** Gives the packed output. What it throws has the packed error as its field `thrown`. */
export async function runActor(
  subject: Subject,
  job: ActorJob,
  context: EffectContext,
): Promise<unknown> {
  const { idempotencyKey, signal, attempt } = context;
  const { logic, input, packing, relay } = prepare(subject, job, context);
  const forward = (_: unknown, event: AnyEventObject): void => {
    if (!event.type.startsWith('xstate.')) relay(job.parent, event);
  };
  const parent = createActor(fromTransition(forward, undefined)).start();
  const { system } = parent;
  system.get = (id) => ({ id, send: (event: unknown) => relay(id as string, event) }) as never;
  const self = createActor(logic, { id: job.id, parent, input });
  Object.assign(self, { idempotencyKey, signal, attempt });

  const listen = (resolve: (output: unknown) => void, reject: (error: unknown) => void): void => {
    let last: unknown;
    const next = ({ context: value }: { context?: unknown }): void => {
      if (value !== last) context.send({ context: pack(value, packing) } satisfies EffectMessage);
      last = value;
    };
    self.subscribe({ next, error: reject, complete: () => resolve(self.getSnapshot().output) });
    signal.addEventListener('abort', () => self.send({ type: 'xstate.stop' }));
    context.receive((event) => self.send(unpack(event, packing)));
    if (signal.aborted) resolve(undefined);
    else self.start();
  };
  try {
    const args = { input, system, self, signal, emit: () => {}, idempotencyKey, attempt };
    const run = logic.config as (given: typeof args) => unknown;
    return pack(await (job.kind === 'promise' ? run(args) : new Promise(listen)), packing);
  } catch (error) {
    throw { ...describeThrown(error), thrown: packedOrNot(error, packing) };
  }
}

interface Prepared {
  readonly logic: AnyActorLogic;
  readonly input: unknown;
  readonly packing: Packing;
  readonly relay: Relay;
}

function prepare(subject: Subject, job: ActorJob, context: EffectContext): Prepared {
  if (!job.path) {
    const system = replay(subject, job.cause as Cause, context);
    const node = system.nodes.get(job.node);
    if (node?.kind !== job.kind)
      throw new Error(`the chart no longer starts ${job.id} at this step`);
    return { logic: node.logic, input: node.input, packing: system, relay: system.relay as Relay };
  }
  const packing: Packing = {
    errors: subject.errors,
    actorAt: (address) => new InstanceRef(address, undefined, (event) => relay(address, event)),
  };
  const relay = relayOf(context, packing);
  const logic = job.path.reduce<AnyActorLogic>(namedLogic, subject.chart);
  return { logic, input: unpack(job.input, packing), packing, relay };
}

function replay(subject: Subject, cause: Cause, context: EffectContext): System {
  const system = new System(subject, cause);
  system.relay = relayOf(context, system);
  return system;
}

function relayOf(context: EffectContext, packing: Packing): Relay {
  return (to, event) => context.send({ to, event: pack(event, packing) } satisfies EffectMessage);
}

function packedOrNot(error: unknown, packing: Packing): unknown {
  try {
    return plainCopy(pack(error, packing), 'the error');
  } catch {
    return undefined;
  }
}
