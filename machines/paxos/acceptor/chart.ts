/**
 * The acceptor: the handlers of Algorithms 1 to 3. It alone holds the promised ballot and the log,
 * so nothing can come between checking a ballot and acting on it.
 */
import { setup } from 'xstate';
import type { Ballot } from '../ballot.ts';
import type { Inbox } from '../messages.ts';
import { effects, type Handler, type Step, step, when } from '../step.ts';
import { onStalled, onSurvey } from './abstention.ts';
import { onFetch, onLearn } from './catch-up.ts';
import { type AcceptorContext, type AcceptorInput, acceptorContext } from './context.ts';
import { hasWrites, releaseReplies, write } from './durability.ts';
import {
  isHigher,
  isStale,
  onAccept,
  onChosen,
  onCommit,
  onConfirm,
  onPrepare,
  raise,
  reject,
} from './handlers.ts';
import { onArchived, onRestored, onSaved, reportSoleVoter } from './progress.ts';

type Event = Inbox['acceptor'];

interface Transition<Request extends Event> {
  guard?: (args: { context: AcceptorContext; event: Request }) => boolean;
  actions: Step<AcceptorContext, Request, Event>[];
}

/** The one place where a request's ballot meets the promise. */
function byBallot<Request extends Extract<Event, { ballot: Ballot }>>(
  handler: Handler<AcceptorContext, Request>,
): Transition<Request>[] {
  return [
    { guard: when(isStale), actions: [step(reject)] },
    { guard: when(isHigher), actions: [step(raise), step(handler)] },
    { actions: [step(handler)] },
  ];
}

export const acceptor = setup({
  types: {} as { context: AcceptorContext; events: Event; input: AcceptorInput },
  actions: effects,
}).createMachine({
  id: 'acceptor',
  context: ({ input }) => acceptorContext(input),
  initial: 'recovering',
  states: {
    // Until the executor says where the store stands, requests are as good as lost.
    recovering: {
      on: { restored: { target: 'serving', actions: [step(onRestored), step(reportSoleVoter)] } },
    },
    serving: {
      on: {
        prepare: byBallot(onPrepare),
        accept: byBallot(onAccept),
        commit: byBallot(onCommit),
        chosen: byBallot(onChosen),
        confirm: byBallot(onConfirm),
        learn: byBallot(onLearn),
        fetch: { actions: step(onFetch) },
        survey: { actions: step(onSurvey) },
        stalled: { actions: step(onStalled) },
        saved: { actions: step(onSaved) },
        archived: { actions: step(onArchived) },
        restored: { actions: step(onRestored) },
      },
      initial: 'synced',
      states: {
        synced: {
          always: { guard: when(hasWrites), target: 'syncing', actions: step(write) },
        },
        syncing: {
          on: { synced: { target: 'synced', actions: step(releaseReplies) } },
        },
      },
    },
  },
});
