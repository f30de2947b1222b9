/** How a chart's transitions do their work: by pure handlers, whose only effect is to send. */
import type { ActionFunction, EventObject, MachineContext } from 'xstate';
import { invariant } from '../invariant.ts';
import type { Envelope, Send } from './messages.ts';

/** Returns the fields of the context that change. */
export type Handler<Context, Event> = (
  context: Context,
  event: Event,
  send: Send,
) => Partial<Context> | undefined;

/** The one effect that charts have. Whoever runs a chart provides it. */
export const effects = { send: (_: unknown, _envelope: Envelope): void => {} };

type Effect = { type: 'send'; params: Envelope };

export type Step<
  Context extends MachineContext,
  Event extends EventObject,
  AnyEvent extends EventObject,
> = ActionFunction<Context, Event, AnyEvent, undefined, never, Effect, never, never, never>;

/**
 * Makes a handler into an action, under the handler's name. It means what `enqueueActions` would with
 * the sends and one `assign`, and has the form of those two: the interpreter calls `resolve` for the
 * next snapshot and the actions to run. Built from them, a step would also work out the state's value
 * and tags anew, which is a third of what an event costs.
 */
export function step<
  Context extends MachineContext,
  Event extends EventObject,
  AnyEvent extends EventObject,
>(handler: Handler<Context, NoInfer<Event>>): Step<Context, Event, AnyEvent> {
  const resolve = (_: unknown, snapshot: { context: Context }, { event }: { event: Event }) => {
    const { context } = snapshot;
    const sends: Effect[] = [];
    const changes = handler(context, event, (to, address, message) => {
      sends.push({ type: 'send', params: { to, address, message } });
    });
    const next = changes ? merge(snapshot, { context: merge(context, changes) }) : snapshot;
    return [next, undefined, sends];
  };
  const { name } = handler;
  // Redefining a function's name would make every look at its fields slow.
  const named = { [name]: () => invariant(false, 'XState resolves a step, and does not call it') };
  return Object.assign(named[name] as () => void, { resolve });
}

/** On Node.js 20, a spread of what a spread has made grows several times slower as it is repeated. */
function merge<Whole extends object>(whole: Whole, changes: Partial<Whole>): Whole {
  return Object.assign({}, whole, changes);
}

/** Makes a predicate into a guard, under the predicate's name. */
export function when<Context, Event>(
  predicate: (context: Context, event: Event) => boolean,
): (args: { context: Context; event: Event }) => boolean {
  type Guard = (args: { context: Context; event: Event }) => boolean;
  const { name } = predicate;
  const named: Record<string, Guard> = {
    [name]: ({ context, event }) => predicate(context, event),
  };
  return named[name] as Guard;
}
