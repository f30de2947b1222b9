/** The main thread's end of the workers' reporters. */
import { randomUUID } from 'node:crypto';
import { BroadcastChannel } from 'node:worker_threads';
import type { Step } from '../view/wire.ts';
import { type Ask, Questions, questionsChannel } from './questions.ts';
import type { InspectionRequest } from './reporter.ts';

export type StepListener = (steps: readonly Step[]) => void;

export interface Inspect {
  /** Sets the one listener. Without one, the workers are not inspected at all. */
  (listener: StepListener | undefined): void;
  /** It is answered only while there is a listener. */
  readonly ask: Ask;
}

export function inspection(
  showsValues: boolean,
  order: (request: InspectionRequest | undefined) => void,
): Inspect {
  let channels: { steps: BroadcastChannel; questions: BroadcastChannel } | undefined;
  const questions = new Questions((asked) => channels?.questions.postMessage(asked));
  const inspect = (listener: StepListener | undefined): void => {
    if (listener) {
      if (!channels) {
        const channel = randomUUID();
        channels = {
          steps: new BroadcastChannel(channel),
          questions: new BroadcastChannel(questionsChannel(channel)),
        };
        channels.questions.onmessage = (event) => questions.receive((event as MessageEvent).data);
        order({ channel, showsValues, isOpen: new Int32Array(new SharedArrayBuffer(4)) });
      }
      channels.steps.onmessage = (event) => listener((event as MessageEvent).data);
    } else if (channels) {
      order(undefined);
      channels.steps.close();
      channels.questions.close();
      channels = undefined;
    }
  };
  return Object.assign(inspect, { ask: questions.ask });
}
