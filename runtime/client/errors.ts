import type { KvErrorCode } from '../../machines/state/kv/errors.ts';

export type ErrorCode =
  | KvErrorCode
  /** A state machine of the user's threw. */
  | 'rejected'
  /** It needs a feature level that the cluster has not reached. */
  | 'feature-level'
  | 'actor-not-found'
  /** The time ran out before the instances had been brought to a new version. */
  | 'migrating'
  /** It finished or was deleted before the snapshot that was waited for. */
  | 'actor-ended'
  | 'too-many-watches'
  | 'timeout'
  | 'aborted'
  | 'closed'
  /** An embedded peer could not start, or has stopped itself. */
  | 'peer-failed'
  | 'queue-full'
  /** The cluster no longer has the reply to a write that had to be sent again. */
  | 'forgotten'
  | 'lease-lost'
  | 'released';

/** The code is stable, and the message is for people. */
export class QuorateError extends Error {
  override readonly name: string = 'QuorateError';
  readonly code: ErrorCode;

  constructor(code: ErrorCode, message: string, options?: ErrorOptions) {
    super(message, options);
    this.code = code;
  }
}

/** It did not happen, because of what it asked. */
export class RefusedError extends QuorateError {
  override readonly name = 'RefusedError';
  /** With the code `rejected`, the error as the machine threw it: its own code is `cause.code`. */
  declare readonly cause?: Error & { readonly code?: unknown };
}

/** It did not happen and never will, so it is safe to try again. */
export class UnavailableError extends QuorateError {
  override readonly name = 'UnavailableError';
}

/** The write may have happened, or may yet, though never twice. Read to find out. */
export class UnknownOutcomeError extends QuorateError {
  override readonly name = 'UnknownOutcomeError';
}

export function closedError(): UnavailableError {
  return new UnavailableError('closed', 'the client is closed');
}

export function abortedError({ reason }: AbortSignal): UnavailableError {
  return new UnavailableError('aborted', 'the call was aborted', { cause: reason });
}
