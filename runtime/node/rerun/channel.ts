/** A blocking exchange between the executor and a thread that reruns a command for it. */
import { MessageChannel, type MessagePort, receiveMessageOnPort } from 'node:worker_threads';
import type { Thrown } from '../../../machines/state/user/call.ts';
import type { Usage } from '../../../machines/state/user/rows.ts';

/** Rows to put, or to delete if they have no value. */
export type Writes = readonly (readonly [row: string, value: Uint8Array | undefined])[];

export type Question =
  | { readonly type: 'get'; readonly row: string }
  | {
      readonly type: 'first';
      readonly from: string;
      readonly to?: string;
      readonly order?: 'ascending' | 'descending';
    }
  | { readonly type: 'count'; readonly from: string; readonly to?: string };

/** The rows on each side of one that is absent. There is none between them. */
export interface Gap {
  readonly after: string;
  readonly before: string | undefined;
}

/** What the thread says. Its writes come first. */
export type Report = { readonly writes?: Writes } & (
  | Question
  | { readonly type: 'returned'; readonly result: Uint8Array; readonly usage: Usage }
  | { readonly type: 'threw'; readonly thrown: Thrown }
  | { readonly type: 'overflowed' }
  | { readonly type: 'failed'; readonly reason: string }
);

export interface End {
  readonly port: MessagePort;
  /** Each counts the messages sent in one direction. */
  readonly sent: Int32Array;
  readonly received: Int32Array;
}

export function createEnds(): [End, End] {
  const { port1, port2 } = new MessageChannel();
  const counter = (): Int32Array => new Int32Array(new SharedArrayBuffer(4));
  const [there, back] = [counter(), counter()];
  return [
    { port: port1, sent: there, received: back },
    { port: port2, sent: back, received: there },
  ];
}

export function send({ port, sent }: End, message: unknown): void {
  port.postMessage(message);
  Atomics.add(sent, 0, 1);
  Atomics.notify(sent, 0);
}

/** Undefined if nothing came in time. */
export function receive(
  { port, received }: End,
  timeoutMs = Infinity,
): { message: unknown } | undefined {
  for (;;) {
    const seen = Atomics.load(received, 0);
    const delivery = receiveMessageOnPort(port);
    if (delivery || Atomics.wait(received, 0, seen, timeoutMs) === 'timed-out') return delivery;
  }
}
