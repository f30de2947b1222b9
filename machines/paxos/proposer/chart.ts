/** The proposer: the leader's accept phase (Algorithm 2; paper 3.2). */
import { setup } from 'xstate';
import type { Inbox } from '../messages.ts';
import { effects, step, when } from '../step.ts';
import {
  announce,
  beginTerm,
  canReplay,
  countVote,
  dropMerged,
  endTerm,
  hasNews,
  hasRoom,
  isAwaited,
  isForOtherBallot,
  isForThisBallot,
  isReplayed,
  propose,
  refuseAsBusy,
  refuseAsFollower,
  replayNext,
  resendAccepts,
} from './accept-phase.ts';
import { ANNOUNCE_DELAY_MS, NO_TERM, type ProposerContext, type ProposerInput } from './context.ts';
import {
  countConfirmation,
  hasReadyReads,
  hasRoomToRead,
  releaseReads,
  resendConfirms,
  startRead,
} from './reads.ts';

export const proposer = setup({
  types: {} as { context: ProposerContext; events: Inbox['proposer']; input: ProposerInput },
  actions: effects,
  delays: {
    resendInterval: ({ context }) => context.commitIntervalMs,
    announceDelay: ANNOUNCE_DELAY_MS,
  },
}).createMachine({
  id: 'proposer',
  context: ({ input }) => ({ ...input, ...NO_TERM }),
  initial: 'idle',
  states: {
    idle: {
      on: {
        elected: { target: 'leading', actions: step(beginTerm) },
        propose: { actions: step(refuseAsFollower) },
        read: { actions: step(refuseAsFollower) },
      },
    },
    leading: {
      on: {
        deposed: { target: 'idle', actions: step(endTerm) },
        propose: [
          { guard: when(isForOtherBallot), actions: step(refuseAsFollower) },
          { guard: when(hasRoom), actions: step(propose) },
          { actions: step(refuseAsBusy) },
        ],
        accepted: { guard: when(isAwaited), actions: step(countVote) },
        read: [
          { guard: when(isForOtherBallot), actions: step(refuseAsFollower) },
          { guard: when(hasRoomToRead), actions: step(startRead) },
          { actions: step(refuseAsBusy) },
        ],
        confirmed: { guard: when(isForThisBallot), actions: step(countConfirmation) },
      },
      always: { guard: when(hasReadyReads), actions: step(releaseReads) },
      initial: 'replaying',
      states: {
        replaying: {
          always: [
            { guard: when(isReplayed), target: 'steady', actions: step(dropMerged) },
            { guard: when(canReplay), actions: step(replayNext) },
          ],
          after: {
            resendInterval: {
              target: 'replaying',
              reenter: true,
              actions: [step(resendAccepts), step(resendConfirms)],
            },
          },
        },
        steady: {
          initial: 'announced',
          states: {
            announced: {
              always: { guard: when(hasNews), target: 'unannounced' },
            },
            unannounced: {
              after: { announceDelay: { target: 'announced', actions: step(announce) } },
            },
          },
          after: {
            resendInterval: {
              target: 'steady',
              reenter: true,
              actions: [step(resendAccepts), step(resendConfirms)],
            },
          },
        },
      },
    },
  },
});
