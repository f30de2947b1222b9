/** The commit loop: the leader's heartbeats, and their pace (Algorithm 3; paper 3.3, 3.5, 3.6). */
import { setup } from 'xstate';
import { NO_BALLOT } from '../ballot.ts';
import type { Inbox } from '../messages.ts';
import { adoptLinks } from '../round-trip.ts';
import { effects, step, when } from '../step.ts';
import {
  currentIntervalMs,
  decay,
  grow,
  isAdaptive,
  isLastContest,
  quietSpellMs,
} from './adaptive-interval.ts';
import type { CommitLoopContext, CommitLoopInput } from './context.ts';
import {
  beginTerm,
  broadcastCommit,
  endTerm,
  isForThisBallot,
  isStillPromised,
  noteReply,
  survey,
} from './heartbeat.ts';

export const commitLoop = setup({
  types: {} as { context: CommitLoopContext; events: Inbox['commitLoop']; input: CommitLoopInput },
  actions: effects,
  delays: {
    commitInterval: ({ context }) => currentIntervalMs(context),
    quietSpell: ({ context }) => quietSpellMs(context),
  },
}).createMachine({
  id: 'commitLoop',
  context: ({ input }) => ({ ...input, ballot: NO_BALLOT, peers: [], links: [], contests: 0 }),
  on: { linked: { actions: step(adoptLinks) } },
  type: 'parallel',
  states: {
    heartbeat: {
      initial: 'idle',
      states: {
        idle: {
          on: { lead: { target: 'leading', actions: step(beginTerm) } },
        },
        leading: {
          on: {
            deposed: { target: 'idle', actions: step(endTerm) },
            committed: { guard: when(isForThisBallot), actions: step(noteReply) },
          },
          initial: 'surveying',
          states: {
            surveying: {
              entry: step(survey),
              on: {
                position: {
                  guard: when(isStillPromised),
                  target: 'sleeping',
                  actions: step(broadcastCommit),
                },
              },
            },
            sleeping: {
              after: { commitInterval: 'surveying' },
            },
          },
        },
      },
    },
    interval: {
      initial: 'calm',
      states: {
        calm: {
          on: { contested: { guard: when(isAdaptive), target: 'churning', actions: step(grow) } },
        },
        churning: {
          on: { contested: { target: 'churning', reenter: true, actions: step(grow) } },
          after: {
            quietSpell: [
              { guard: when(isLastContest), target: 'calm', actions: step(decay) },
              { target: 'churning', reenter: true, actions: step(decay) },
            ],
          },
        },
      },
    },
  },
});
