/**
 * Gives a machine its timers and what its effects report. Each is used up before the machine is
 * called, so one that it throws at does not come round again: it is recorded as a failure.
 */
import { KvError } from '../kv/errors.ts';
import type { AtomicStore } from '../state-machine.ts';
import { readStampedTime } from '../time/stamp.ts';
import { type Invocation, plainError, plainText } from './call.ts';
import type { EffectReport, LeadersCommand, UserReply } from './commands.ts';
import { dequeue, progressOf, readQueued, removeEffect, saveProgress } from './effects.ts';
import { recordFailure } from './failures.ts';
import type { ValueCodec } from './plain.ts';
import type { CountedRows } from './rows.ts';
import { firstTimer, removeTimer } from './timers.ts';
import type { FailureRecord, Machine, PlainError } from './types.ts';

/** Clients' commands get their turn between two such batches. */
export const MAX_TIMERS_FIRED = 256;

/** What the layer lends to one command. */
export interface Delivery {
  readonly store: AtomicStore;
  readonly codec: ValueCodec;
  machine(): Machine;
  change<Result>(work: (counted: CountedRows) => Result): Result;
  invoke(invocation: Invocation): UserReply;
}

type Source = Pick<FailureRecord, 'kind' | 'id'>;

export function deliver(command: LeadersCommand, delivery: Delivery): FailureRecord[] {
  switch (command.op) {
    case 'fireTimers':
      return fireTimers(delivery);
    case 'reportEffect':
      return report(command, delivery);
    case 'delivered':
      delivery.change((counted) => {
        for (const serial of command.serials) dequeue(counted, serial);
      });
      return [];
  }
}

function fireTimers(delivery: Delivery): FailureRecord[] {
  const { store, change } = delivery;
  const nowMs = readStampedTime(store)?.earliestMs ?? 0;
  // Those set from here on wait for the next slot, so timers that set each other hold up nothing.
  const lastSerial = change(({ usage }) => usage.serial ?? 0);
  const failures: FailureRecord[] = [];
  for (let fired = 0; fired < MAX_TIMERS_FIRED; fired++) {
    const timer = firstTimer(store);
    if (!timer || timer.dueMs > nowMs || timer.serial > lastSerial) break;
    const { id } = timer;
    const body = change((counted) => removeTimer(counted, id)) as Uint8Array;
    const invocation = { handler: 'onTimer', body, about: { id }, field: 'data' } as const;
    failures.push(...attempt(delivery, { kind: 'timer', id }, invocation));
  }
  return failures;
}

function report(command: EffectReport, delivery: Delivery): FailureRecord[] {
  const { store, codec, change } = delivery;
  const { id, serial, era, sent, messages, end, after } = command;
  // Or a new leader could repeat that one after this, and never this one again.
  if (after !== undefined && readQueued(store, after)) {
    throw new KvError('bad-request', 'the effect before it in its series has yet to be reported');
  }
  const source = { kind: 'effect', id } as const;
  const isHandled = delivery.machine().onEffect !== undefined;
  const failures: FailureRecord[] = [];
  const tell = (name: string, status: string, body: Uint8Array): void => {
    const field = status === 'failed' ? 'error' : 'value';
    const invocation = { handler: 'onEffect', body, about: { id, name, status }, field } as const;
    if (isHandled) failures.push(...attempt(delivery, source, invocation));
    else if (status === 'failed') {
      failures.push(fail(delivery, source, codec.decode(body) as PlainError));
    }
  };
  for (const [index, message] of messages.entries()) {
    // Any of them may lead the machine to cancel the effect.
    const progress = progressOf(store, codec, id);
    if (progress?.serial !== serial) return failures;
    if (progress.era === era && sent + index < progress.heard) continue;
    const heard = sent + index + 1;
    change((counted) => saveProgress(counted, id, { ...progress, era, heard }));
    tell(progress.name, 'message', message);
  }
  const progress = progressOf(store, codec, id);
  if (!end || progress?.serial !== serial) return failures;
  change((counted) => removeEffect(counted, id));
  tell(progress.name, end.status, end.body);
  return failures;
}

function attempt(delivery: Delivery, source: Source, invocation: Invocation): FailureRecord[] {
  const reply = delivery.invoke(invocation);
  return reply instanceof Uint8Array ? [] : [fail(delivery, source, plainError(reply))];
}

/** If `onFailure` throws too, that is the end of it. */
function fail(delivery: Delivery, source: Source, error: PlainError): FailureRecord {
  const { store, codec } = delivery;
  const timeMs = readStampedTime(store)?.dateMs ?? 0;
  const failure = { kind: source.kind, id: plainText(source.id), timeMs, error };
  const serial = delivery.change((counted) => counted.takeSerial());
  recordFailure(store, codec, serial, failure);
  if (delivery.machine().onFailure) {
    delivery.invoke({ handler: 'onFailure', body: codec.encode(failure, 'the failure') });
  }
  return failure;
}
