/** What the executor and a thread that runs effects say to each other. */
import type { MessagePort } from 'node:worker_threads';
import type { Ending, Job } from '../../../actors/user-machine/runner.ts';
import type { VersionName } from '../../../machines/state/user/versions.ts';

/** The cells that the two share, which can be read while the thread is blocked or after it has died. */
export const Cell = {
  /** Rises while its event loop turns. It is 0 until the module has been loaded. */
  pulse: 0,
  /** The number of the job whose code ran last, or 0. */
  current: 1,
  /** The number of the last job that it began, or WITHDRAWN once it may begin no more. */
  begun: 2,
} as const;
export const WITHDRAWN = -1;
export const PULSE_MS = 250;
export const MODULE_CHANGED = 'the module has changed since the peer started: restart it';

export interface EffectAssignment {
  readonly path: string;
  /** Those that the executor has loaded. */
  readonly versions: readonly VersionName[];
  readonly port: MessagePort;
  readonly cells: Int32Array;
}

/** Each thread's jobs are numbered from 1. */
export type ToThread =
  | { readonly type: 'start'; readonly number: number; readonly job: Job }
  | { readonly type: 'tell'; readonly number: number; readonly message: Uint8Array }
  | { readonly type: 'abort'; readonly number: number; readonly reason: string };

export type FromThread =
  | { readonly type: 'sent'; readonly number: number; readonly message: Uint8Array }
  | { readonly type: 'received'; readonly number: number }
  | { readonly type: 'ended'; readonly number: number; readonly ending: Ending }
  /** The files no longer hold the version that a job needs. It is said once. */
  | { readonly type: 'outdated' }
  /** An error that belongs to no running job. */
  | { readonly type: 'stray'; readonly stack: string };
