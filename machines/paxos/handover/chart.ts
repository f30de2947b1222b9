/** The handover: a leader makes way for another voter, when it is asked to or is about to stop. */
import { setup } from 'xstate';
import { NO_BALLOT } from '../ballot.ts';
import { noAssessment } from '../liveness/assessment.ts';
import type { Inbox } from '../messages.ts';
import { effects, step, when } from '../step.ts';
import type { HandoverContext, HandoverInput } from './context.ts';
import {
  announceLeaving,
  askToTakeOver,
  beginAsAsked,
  beginUnasked,
  choose,
  forget,
  handoverDelays,
  hasCandidate,
  holdClients,
  isDeposed,
  isForThisTerm,
  isFutile,
  isRetiring,
  isRetiringLeader,
  isSucceeded,
  isSuccessorGone,
  mustRedirect,
  observe,
  releaseClients,
  reportRetired,
} from './succession.ts';

export const handover = setup({
  types: {} as { context: HandoverContext; events: Inbox['handover']; input: HandoverInput },
  actions: effects,
  delays: handoverDelays,
}).createMachine({
  id: 'handover',
  context: ({ input: { self, commitIntervalMs, membership } }) => ({
    self,
    commitIntervalMs,
    assessment: noAssessment(membership),
    ballot: NO_BALLOT,
    successor: undefined,
    isRetiring: false,
  }),
  on: {
    assessed: { actions: step(observe) },
    retire: { actions: step(announceLeaving) },
  },
  initial: 'idle',
  states: {
    idle: {
      on: {
        handOver: { guard: when(isForThisTerm), target: 'choosing', actions: step(beginAsAsked) },
      },
      always: [
        { guard: when(isRetiringLeader), target: 'choosing', actions: step(beginUnasked) },
        { guard: when(isRetiring), target: 'retired' },
      ],
    },
    choosing: {
      always: [
        { guard: when(isDeposed), target: 'ending' },
        { guard: when(isFutile), target: 'ending' },
        { guard: when(hasCandidate), target: 'holding', actions: step(choose) },
      ],
      after: { choiceTimeout: 'ending' },
    },
    // Each state in here has a timer, and every way out releases the clients.
    holding: {
      entry: step(holdClients),
      exit: step(releaseClients),
      always: [
        { guard: when(isSucceeded), target: 'ending' },
        { guard: when(isSuccessorGone), target: 'ending' },
      ],
      initial: 'draining',
      states: {
        draining: {
          on: { landed: 'transferring' },
          always: { guard: when(isFutile), target: 'transferring' },
          after: { landingTimeout: 'transferring' },
        },
        transferring: {
          entry: step(askToTakeOver),
          after: { successionTimeout: '#ending' },
        },
      },
    },
    ending: {
      id: 'ending',
      always: [
        { guard: when(mustRedirect), target: 'redirecting' },
        { guard: when(isRetiring), target: 'retired' },
        { target: 'idle', actions: step(forget) },
      ],
    },
    redirecting: {
      always: { guard: when(isFutile), target: 'retired' },
      after: { redirectTime: 'retired' },
    },
    retired: { entry: step(reportRetired) },
  },
});
