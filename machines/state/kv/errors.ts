import type { AuthErrorCode } from '../auth/commands.ts';

export type KvErrorCode =
  | AuthErrorCode
  | 'bad-request'
  | 'empty-key'
  | 'request-too-large'
  | 'result-too-large'
  | 'too-many-operations'
  | 'duplicate-key'
  | 'key-not-found'
  | 'value-provided'
  | 'lease-provided'
  | 'compacted'
  | 'future-revision'
  | 'quota-exceeded'
  | 'lease-not-found'
  | 'lease-exists'
  | 'no-machine'
  | 'fenced'
  | 'ttl-too-large';

/** A refusal: the request changed nothing. The code is stable, and the message is for people. */
export class KvError extends Error {
  override readonly name = 'KvError';
  readonly code: KvErrorCode;

  constructor(code: KvErrorCode, message: string) {
    super(message);
    this.code = code;
  }
}

/** Also for a command that only peers send: to a client there is none, as in the first release. */
export function unknownOp(): never {
  throw new KvError('bad-request', 'the request must be an object with a known op');
}
