/** What the main thread and a worker say to each other. The protocol's messages never come here. */
import type { MessagePort } from 'node:worker_threads';
import type { Identity } from '../../actors/host/identity.ts';
import { ExpelledError, OperatorError } from '../../actors/host/operator-error.ts';
import { DamageError, StorageError } from '../../actors/storage/errors.ts';
import type { InspectionRequest } from '../inspector/tap/reporter.ts';
import type { Settings } from '../settings/settings.ts';
import type { Sizes } from '../settings/sizes.ts';
import type { Pipe } from './pipes.ts';

/** How a peer is tied to the application that embeds it. */
export interface Embedding {
  readonly port: MessagePort;
  /** It has no address, and opens no socket. */
  readonly isStandalone: boolean;
}

/** A worker's one task, which lasts as long as the peer. */
export interface Task {
  readonly thread: string;
  readonly settings: Settings;
  readonly sizes: Sizes;
  readonly pipes: readonly Pipe[];
  readonly port: MessagePort;
  readonly isStandalone?: boolean;
  /** To the application. Only the executor's thread has it. */
  readonly application?: MessagePort;
}

/** A worker's first message. It comes once the directory is claimed, while the worker loads. */
export interface Opening {
  readonly identity: Identity;
  readonly dataDir: string | undefined;
}

export type Assignment = Task & Opening;

export type Order =
  /** Every thread is ready, so the roles may begin. */
  | { readonly type: 'start'; readonly wasDialled: boolean }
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

/** An error loses its class between threads, and the class decides how it is shown. */
export function reportedError({ name, error }: { name: string; error: Error }): Error {
  const Class = [ExpelledError, OperatorError, DamageError, StorageError].find(
    (known) => known.name === name,
  );
  return Class ? new Class(error.message) : error;
}
