/** Liveness: which members are up, have caught up and have saved the membership. */
import { setup } from 'xstate';
import { NO_BALLOT } from '../ballot.ts';
import type { Inbox } from '../messages.ts';
import { effects, step, when } from '../step.ts';
import { type LivenessContext, type LivenessInput, NO_TERM } from './context.ts';
import {
  answerInquiry,
  beginTerm,
  follow,
  leads,
  noteChange,
  noteCheckpoint,
  noteHeartbeat,
  noteLeaving,
  noteLinks,
} from './tracking.ts';

export const liveness = setup({
  types: {} as { context: LivenessContext; events: Inbox['liveness']; input: LivenessInput },
  actions: effects,
}).createMachine({
  id: 'liveness',
  context: ({ input: { self, commitIntervalMs, membership } }) => ({
    self,
    commitIntervalMs,
    membership,
    ...NO_TERM,
    changedAt: 0,
    links: [],
    leader: NO_BALLOT,
    reachable: false,
    leaving: [],
  }),
  on: {
    leadership: [
      { guard: when(leads), target: '.leading', actions: step(beginTerm) },
      { target: '.following', actions: step(follow) },
    ],
    linked: { actions: step(noteLinks) },
    reconfigured: { actions: step(noteChange) },
    restored: { actions: step(noteCheckpoint) },
  },
  initial: 'following',
  states: {
    following: {},
    leading: {
      on: {
        progress: { actions: step(noteHeartbeat) },
        leaving: { actions: step(noteLeaving) },
        inquire: { actions: step(answerInquiry) },
      },
    },
  },
});
