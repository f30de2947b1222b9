/** What the main thread and a worker say to each other. The protocol's messages never come here. */
import type { MessagePort } from 'node:worker_threads';
import { explainConflict } from '../../actors/divergence/wording.ts';
import type { Identity } from '../../actors/host/identity.ts';
import { ExpelledError, OperatorError } from '../../actors/host/operator-error.ts';
import { DAMAGE_REMEDY } from '../../actors/storage/disk.ts';
import { DamageError, StorageError } from '../../actors/storage/errors.ts';
import { StaleStoreError } from '../../machines/paxos/durable.ts';
import { HostLimitError } from '../../machines/state/host-limits.ts';
import { WrongMachineError } from '../../machines/state/user/layer.ts';
import type { InspectionRequest } from '../inspector/tap/reporter.ts';
import type { Settings } from '../settings/settings.ts';
import type { Sizes } from '../settings/sizes.ts';
import type { Pipe } from './thread-queues.ts';

/** How a peer is tied to the application that embeds it. */
export interface Embedding {
  readonly port: MessagePort;
  /** It has no address, and opens no socket. */
  readonly isStandalone: boolean;
}

/** A worker's one task, which lasts as long as the peer. */
export interface Assignment {
  readonly thread: string;
  readonly settings: Settings;
  readonly sizes: Sizes;
  readonly identity: Identity;
  readonly dataDir: string | undefined;
  readonly pipes: readonly Pipe[];
  readonly port: MessagePort;
  readonly isStandalone?: boolean;
  /** To the application. Only the executor's thread has it. */
  readonly application?: MessagePort;
}

export type Order =
  /** Every thread is ready, so the roles may begin. */
  | { readonly type: 'start' }
  /** Take no more clients, and see off those there are, while the other threads still run. */
  | { readonly type: 'drain' }
  | { readonly type: 'stop' }
  /** Report to the inspector from now on or, with no request, no longer. */
  | { readonly type: 'inspect'; readonly request: InspectionRequest | undefined }
  | { readonly type: 'cutLinks'; readonly seats: readonly number[] };

export type Report =
  /** Sent once when the worker is ready, then once for each order. */
  | { readonly type: 'done' }
  | { readonly type: 'failed'; readonly name: string; readonly error: Error };

export function failureReport(thrown: unknown): Report {
  const error = thrown instanceof Error ? thrown : new Error(String(thrown));
  // Its cause may hold anything, and would then not survive the trip.
  const copy = Object.assign(new Error(error.message), { stack: error.stack });
  if (error instanceof WrongMachineError || error instanceof HostLimitError) {
    return { type: 'failed', name: OperatorError.name, error: copy };
  }
  const conflict = explainConflict(error);
  if (conflict) return { type: 'failed', name: OperatorError.name, error: new Error(conflict) };
  if (error instanceof StaleStoreError) {
    const message = `The data directory's state/ is older than its wal/: ${error.message}. ${DAMAGE_REMEDY}`;
    return { type: 'failed', name: DamageError.name, error: new Error(message) };
  }
  return {
    type: 'failed',
    name: error instanceof ExpelledError ? ExpelledError.name : error.name,
    error: copy,
  };
}

/** An error loses its class between threads, and the class decides how it is shown. */
export function reportedError({ name, error }: { name: string; error: Error }): Error {
  const Class = [ExpelledError, OperatorError, DamageError, StorageError].find(
    (known) => known.name === name,
  );
  return Class ? new Class(error.message) : error;
}
