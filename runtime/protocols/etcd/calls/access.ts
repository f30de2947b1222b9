/** The one place where a call, over gRPC or JSON, is given the means to do anything. */
import { actingAs } from '../../../../actors/auth/callers.ts';
import { callerOf } from '../../callers.ts';
import type { PortContext } from '../../protocol.ts';
import type { Exchange } from './exchange.ts';

export type Access = Pick<
  PortContext,
  'service' | 'watches' | 'leases' | 'admin' | 'authenticator' | 'hasPeerTls'
>;

/** A bad token is refused only when it is used, so a client that sends one can still log in. */
export function accessFor(
  port: PortContext,
  { connection, token }: Exchange,
): Access | Promise<Access> {
  const caller = callerOf(port, connection.socket, token);
  if (caller instanceof Promise) return caller.then((known) => actingAs(port, known));
  return actingAs(port, caller);
}
