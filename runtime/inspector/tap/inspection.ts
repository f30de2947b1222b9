/** The main thread's end of the workers' reporters. */
import { randomUUID } from 'node:crypto';
import { BroadcastChannel } from 'node:worker_threads';
import type { Step } from '../view/wire.ts';
import type { InspectionRequest } from './reporter.ts';

export type StepListener = (steps: readonly Step[]) => void;

/** Sets the one listener. Without one, the workers are not inspected at all. */
export type Inspect = (listener: StepListener | undefined) => void;

export function inspection(
  showsValues: boolean,
  order: (request: InspectionRequest | undefined) => void,
): Inspect {
  let channel: BroadcastChannel | undefined;
  return (listener) => {
    if (listener) {
      if (!channel) {
        channel = new BroadcastChannel(randomUUID());
        order({ channel: channel.name, showsValues });
      }
      channel.onmessage = (event) => listener((event as MessageEvent).data);
    } else if (channel) {
      order(undefined);
      channel.close();
      channel = undefined;
    }
  };
}
