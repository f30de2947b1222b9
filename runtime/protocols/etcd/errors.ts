/** etcd's status codes and error strings. Clients match the strings, so they are exact. */

import type { Failure } from '../../../actors/gateway/service.ts';
import type { AdminFailure } from '../../../actors/membership/admin.ts';

export const CODE = {
  canceled: 1,
  unknown: 2,
  invalidArgument: 3,
  deadlineExceeded: 4,
  notFound: 5,
  permissionDenied: 7,
  resourceExhausted: 8,
  failedPrecondition: 9,
  outOfRange: 11,
  unimplemented: 12,
  internal: 13,
  unavailable: 14,
  unauthenticated: 16,
} as const;

export type Code = (typeof CODE)[keyof typeof CODE];

export class EtcdError extends Error {
  override readonly name = 'EtcdError';
  readonly code: Code;

  constructor(code: Code, message: string) {
    super(message);
    this.code = code;
  }
}

/** By the code of a refusal or a failure. Where etcd has no such error, ours keeps its message. */
const ERRORS: Readonly<Record<string, readonly [Code, string?]>> = {
  'bad-request': [CODE.invalidArgument],
  'empty-key': [CODE.invalidArgument, 'key is not provided'],
  'key-not-found': [CODE.invalidArgument, 'key not found'],
  'value-provided': [CODE.invalidArgument, 'value is provided'],
  'lease-provided': [CODE.invalidArgument, 'lease is provided'],
  'too-many-operations': [CODE.invalidArgument, 'too many operations in txn request'],
  'duplicate-key': [CODE.invalidArgument, 'duplicate key given in txn request'],
  'request-too-large': [CODE.invalidArgument, 'request is too large'],
  'result-too-large': [CODE.invalidArgument],
  compacted: [CODE.outOfRange, 'mvcc: required revision has been compacted'],
  'future-revision': [CODE.outOfRange, 'mvcc: required revision is a future revision'],
  'quota-exceeded': [CODE.resourceExhausted, 'mvcc: database space exceeded'],
  'lease-not-found': [CODE.notFound, 'requested lease not found'],
  'lease-exists': [CODE.failedPrecondition, 'lease already exists'],
  'ttl-too-large': [CODE.outOfRange, 'too large lease TTL'],

  'range-lost': [CODE.unavailable],
  'too-large': [CODE.invalidArgument, 'request is too large'],
  overloaded: [CODE.resourceExhausted, 'too many requests'],
  'no-leader': [CODE.unavailable, 'no leader'],
  'not-leader': [CODE.unavailable, 'leader changed'],
  stopping: [CODE.unavailable, 'server stopped'],
  unknown: [CODE.unavailable, 'request timed out'],

  unauthenticated: [CODE.invalidArgument, 'user name is empty'],
  'invalid-token': [CODE.unauthenticated, 'invalid auth token'],
  'permission-denied': [CODE.permissionDenied, 'permission denied'],
  'auth-failed': [CODE.invalidArgument, 'authentication failed, invalid user ID or password'],
  'auth-not-enabled': [CODE.failedPrecondition, 'authentication is not enabled'],
  'empty-user': [CODE.invalidArgument, 'user name is empty'],
  'empty-role': [CODE.invalidArgument, 'role name is empty'],
  'user-exists': [CODE.failedPrecondition, 'user name already exists'],
  'user-not-found': [CODE.failedPrecondition, 'user name not found'],
  'role-exists': [CODE.failedPrecondition, 'role name already exists'],
  'role-not-found': [CODE.failedPrecondition, 'role name not found'],
  'role-not-granted': [CODE.failedPrecondition, 'role is not granted to the user'],
  'permission-not-granted': [CODE.failedPrecondition, 'permission is not granted to the role'],
  'no-root-user': [CODE.failedPrecondition, 'root user does not exist'],
  'no-root-role': [CODE.failedPrecondition, 'root user does not have root role'],
  'root-needed': [CODE.invalidArgument, 'invalid auth management'],

  'no-such-member': [CODE.notFound, 'member not found'],
  duplicate: [CODE.failedPrecondition, 'Peer URLs already exists'],
  'no-quorum': [CODE.unavailable, 'unhealthy cluster'],
  'not-ready': [CODE.failedPrecondition],
  'not-allowed': [CODE.failedPrecondition],
  'bad-urls': [CODE.invalidArgument, 'given member URLs are invalid'],
  'not-learner': [CODE.failedPrecondition, 'can only promote a learner member'],
  'learner-behind': [
    CODE.failedPrecondition,
    'can only promote a learner member which is in sync with leader',
  ],
  'bad-transferee': [CODE.failedPrecondition, 'bad leader transferee'],
};

export function refusal(code: string, message = code): EtcdError {
  const [status, text] = ERRORS[code] ?? [CODE.internal];
  return new EtcdError(status, text ? `etcdserver: ${text}` : `quorate: ${message}`);
}

export function malformed(message: string): EtcdError {
  return refusal('bad-request', message);
}

export function unimplemented(reason: string): EtcdError {
  return new EtcdError(CODE.unimplemented, `quorate: ${reason}`);
}

export function errorOfFailure(failure: Failure | AdminFailure): EtcdError {
  const ofCause = failure.code === 'rejected' ? errorOfThrown(failure.cause) : undefined;
  return ofCause ?? refusal(failure.code, failure.message);
}

/** Gives nothing for an error with no code in the table, which is then a fault of ours. */
export function errorOfThrown(thrown: unknown): EtcdError | undefined {
  if (thrown instanceof EtcdError) return thrown;
  const { code = '', message } = (thrown ?? {}) as { code?: string; message?: string };
  return Object.hasOwn(ERRORS, code) ? refusal(code, message) : undefined;
}

/** As Go prints it, which is the form that a watch's `cancel_reason` has. */
export function describe({ code, message }: EtcdError): string {
  const name = Object.entries(CODE).find(([, each]) => each === code)?.[0] ?? '';
  return `rpc error: code = ${name.replace(/^./, (first) => first.toUpperCase())} desc = ${message}`;
}
