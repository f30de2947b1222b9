/** How a chart's transitions do their work: by pure handlers, whose only effect is to send. */
import { type ActionFunction, type EventObject, enqueueActions, type MachineContext } from 'xstate';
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

/** Makes a handler into an action, under the handler's name. */
export function step<
  Context extends MachineContext,
  Event extends EventObject,
  AnyEvent extends EventObject,
>(handler: Handler<Context, NoInfer<Event>>): Step<Context, Event, AnyEvent> {
  const action = enqueueActions<
    Context,
    Event,
    undefined,
    AnyEvent,
    never,
    Effect,
    never,
    never,
    never
  >(({ context, event, enqueue }) => {
    const changes = handler(context, event, (to, address, message) =>
      enqueue({ type: 'send', params: { to, address, message } }),
    );
    if (changes) enqueue.assign(() => changes);
  });
  return Object.defineProperty(action, 'name', { value: handler.name });
}

/** Makes a predicate into a guard, under the predicate's name. */
export function when<Context, Event>(
  predicate: (context: Context, event: Event) => boolean,
): (args: { context: Context; event: Event }) => boolean {
  const guard = ({ context, event }: { context: Context; event: Event }): boolean =>
    predicate(context, event);
  return Object.defineProperty(guard, 'name', { value: predicate.name });
}
