/**
 * The operation: an operator's change of membership or leader, carried out by the peer that took
 * the request. The leader keeps nothing that it needs, so it outlives a change of leader. It only
 * proposes: the log's safety rests on the five roles, whatever it does.
 */
import { setup } from 'xstate';
import { noAssessment } from '../liveness/assessment.ts';
import type { Inbox } from '../messages.ts';
import { effects, step, when } from '../step.ts';
import { NO_ATTEMPT, type OperationContext, type OperationInput } from './context.ts';
import {
  askToHandOver,
  changesNothing,
  confirmAsIs,
  isDue,
  isRefused,
  mayPropose,
  needsNewLeader,
  noteObstacle,
  propose,
  refuse,
} from './decisions.ts';
import {
  abandonAll,
  countDown,
  enqueue,
  enqueueAutomaticTasks,
  fits,
  giveUp,
  hasAutomaticTasks,
  hasRequests,
  hasTimeLeft,
  isExpired,
  isQueueEmpty,
  noteAddress,
  refuseAsFull,
  refuseAsStopping,
  tickMs,
} from './queue.ts';
import {
  admitDoubt,
  begin,
  confirmChange,
  dropPlan,
  forgetProposal,
  hasNewLeader,
  inquire,
  isCurrent,
  isHandedOver,
  isInEffect,
  isOvertaken,
  isOwnProposal,
  isSaved,
  mayBeUndone,
  nameLeader,
  noteChosen,
  noteReport,
  observe,
  silenceMs,
} from './reports.ts';

export const operation = setup({
  types: {} as { context: OperationContext; events: Inbox['operation']; input: OperationInput },
  actions: effects,
  delays: { tick: ({ context }) => tickMs(context), silence: ({ context }) => silenceMs(context) },
}).createMachine({
  id: 'operation',
  context: ({ input: { self, commitIntervalMs, membership, firstId } }) => ({
    self,
    commitIntervalMs,
    assessment: noAssessment(membership),
    clientAddress: undefined,
    queue: [],
    nextId: firstId,
    ...NO_ATTEMPT,
  }),
  on: {
    operate: [{ guard: when(fits), actions: step(enqueue) }, { actions: step(refuseAsFull) }],
    assessed: { actions: step(observe) },
    advertise: { actions: step(noteAddress) },
    retire: { target: '.retired', actions: step(abandonAll) },
  },
  initial: 'idle',
  states: {
    idle: {
      // One comes with each heartbeat.
      on: { position: { guard: when(hasAutomaticTasks), actions: step(enqueueAutomaticTasks) } },
      always: { guard: when(hasRequests), target: 'busy' },
    },
    busy: {
      on: { assessed: { guard: when(hasNewLeader), actions: [step(observe), step(inquire)] } },
      always: { guard: when(isQueueEmpty), target: 'idle' },
      type: 'parallel',
      states: {
        request: {
          on: {
            livenessReport: { guard: when(isCurrent), actions: step(noteReport) },
            refused: { guard: when(isOwnProposal), actions: step(forgetProposal) },
          },
          always: { guard: when(isExpired), target: '.starting', actions: step(giveUp) },
          initial: 'starting',
          states: {
            starting: {
              always: { guard: when(hasTimeLeft), target: 'waiting', actions: step(begin) },
            },
            waiting: {
              always: [
                { guard: when(isHandedOver), target: 'starting', actions: step(nameLeader) },
                { guard: when(isInEffect), target: 'chosen', actions: step(noteChosen) },
                { guard: when(mayBeUndone), target: 'starting', actions: step(admitDoubt) },
                { guard: when(isOvertaken), actions: step(dropPlan) },
                { guard: when(isDue), target: 'deciding' },
              ],
            },
            deciding: {
              always: [
                { guard: when(isRefused), target: 'starting', actions: step(refuse) },
                { guard: when(changesNothing), target: 'starting', actions: step(confirmAsIs) },
                { guard: when(needsNewLeader), target: 'waiting', actions: step(askToHandOver) },
                { guard: when(mayPropose), target: 'waiting', actions: step(propose) },
                { target: 'waiting', actions: step(noteObstacle) },
              ],
            },
            chosen: {
              always: { guard: when(isSaved), target: 'starting', actions: step(confirmChange) },
            },
          },
        },
        inquiry: {
          initial: 'listening',
          states: {
            listening: {
              on: {
                livenessReport: { guard: when(isCurrent), target: 'listening', reenter: true },
              },
              after: { silence: { target: 'listening', reenter: true, actions: step(inquire) } },
            },
          },
        },
        deadline: {
          initial: 'running',
          states: {
            running: {
              after: { tick: { target: 'running', reenter: true, actions: step(countDown) } },
            },
          },
        },
      },
    },
    retired: {
      on: { operate: { actions: step(refuseAsStopping) } },
    },
  },
});
