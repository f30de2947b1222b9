/** Steps as the events of @statelyai/inspect. It is loaded only when a page asks for that feed. */
import { createInspector, type StatelyInspectionEvent } from '@statelyai/inspect';
import type { AnyActorRef } from 'xstate';
import { charts } from '../../../machines/paxos/roles.ts';
import type { Step } from '../view/wire.ts';
import type { Format } from './hub.ts';

/** The library's default of 10 would cut off the innermost states' transitions. */
const MAX_DEFINITION_DEPTH = 32;

export function statelyFormat(): Format {
  const events: StatelyInspectionEvent[] = [];
  const inspector = createInspector(
    { send: (event) => void events.push(event) },
    {
      serializationDepthLimit: MAX_DEFINITION_DEPTH,
      // Every peer runs the same charts, so their own names would not tell them apart.
      serialize: (event) =>
        event.type === '@xstate.actor' ? { ...event, name: event.sessionId } : event,
    },
  );
  const introduced = new Set<string>();

  const translate = ({ seat, event: cause, moves = [] }: Step): void => {
    for (const { role, state, context, fired } of moves) {
      const sessionId = `peer ${seat} ${role}`;
      const snapshot = { status: 'active', value: state, context } as const;
      if (!introduced.has(sessionId)) {
        introduced.add(sessionId);
        // The real actor is in another thread or process. This is all that is read of it.
        inspector.actor({ sessionId, logic: charts[role] } as unknown as AnyActorRef, snapshot);
      }
      if (!fired || !cause) continue;
      const event =
        'type' in cause
          ? { ...cause.fields, type: cause.type, from: cause.from }
          : { type: cause.kind === 'timer' ? cause.name : cause.kind };
      inspector.event(sessionId, event);
      inspector.snapshot(sessionId, snapshot, { event });
    }
  };
  return ({ steps }) => {
    steps.forEach(translate);
    return events.splice(0);
  };
}
