/** The one place where a call, over gRPC or JSON, is given the means to do anything. */
import type { Socket } from 'node:net';
import { actingAs } from '../../../actors/guard/callers.ts';
import { callerOf } from '../callers.ts';
import type { PortContext } from '../protocol.ts';

export interface Caller {
  /** From the metadata `token` or `authorization`, or the HTTP header `authorization`. */
  readonly token: string | undefined;
  readonly socket: Socket;
}

export type Access = Pick<
  PortContext,
  'service' | 'watches' | 'leases' | 'admin' | 'guard' | 'hasPeerTls'
>;

/** A bad token is refused only when it is used, so a client that sends one can still log in. */
export function accessFor(port: PortContext, { socket, token }: Caller): Access | Promise<Access> {
  const caller = callerOf(port, socket, token);
  if (caller instanceof Promise) return caller.then((known) => actingAs(port, known));
  return actingAs(port, caller);
}
