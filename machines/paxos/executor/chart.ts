/**
 * The executor: applies committed slots, saves checkpoints and installs snapshots. The gateway,
 * the store and the snapshots port run in its thread and see its messages in the order sent.
 */
import { setup } from 'xstate';
import type { Inbox } from '../messages.ts';
import { effects, step, when } from '../step.ts';
import {
  discard,
  download,
  hasMuchUnsaved,
  hasUnsaved,
  holdClients,
  hurry,
  install,
  isAhead,
  isBehindTrim,
  isSaveDue,
  releaseClients,
  reportSaved,
  SAVE_DELAY_MS,
  save,
  start,
} from './checkpoints.ts';
import type { ExecutorContext, ExecutorInput } from './context.ts';
import { awaitSlot, execute, hasServableReads, isNew, serveReads } from './execution.ts';

export const executor = setup({
  types: {} as { context: ExecutorContext; events: Inbox['executor']; input: ExecutorInput },
  actions: effects,
  delays: { saveDelay: SAVE_DELAY_MS },
}).createMachine({
  id: 'executor',
  context: ({ input }) => ({
    ...input,
    lastSaved: 0,
    unsavedBytes: 0,
    isHurried: false,
    reads: [],
  }),
  entry: step(start),
  type: 'parallel',
  states: {
    execution: {
      on: {
        execute: { guard: when(isNew), actions: step(execute) },
        readable: { actions: step(awaitSlot) },
      },
      always: { guard: when(hasServableReads), actions: step(serveReads) },
    },
    checkpoint: {
      on: { flush: { actions: step(hurry) } },
      initial: 'saved',
      states: {
        saved: {
          always: { guard: when(hasUnsaved), target: 'unsaved' },
        },
        unsaved: {
          always: { guard: when(isSaveDue), target: 'saving' },
          after: { saveDelay: 'saving' },
        },
        saving: {
          entry: step(save),
          on: { saved: { target: 'saved', actions: step(reportSaved) } },
          initial: 'keepingUp',
          states: {
            keepingUp: {
              always: { guard: when(hasMuchUnsaved), target: 'congested' },
            },
            congested: { entry: step(holdClients), exit: step(releaseClients) },
          },
        },
      },
    },
    snapshot: {
      initial: 'idle',
      states: {
        idle: {
          on: {
            behind: { guard: when(isBehindTrim), target: 'downloading', actions: step(download) },
          },
        },
        downloading: {
          on: {
            downloaded: [
              { guard: when(isAhead), target: 'idle', actions: step(install) },
              { target: 'idle', actions: step(discard) },
            ],
            downloadFailed: 'idle',
          },
        },
      },
    },
  },
});
