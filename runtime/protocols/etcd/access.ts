/** The one place where a call, over gRPC or JSON, is given the means to do anything. */
import type { Socket } from 'node:net';
import type { PortContext } from '../protocol.ts';

export interface Caller {
  /** From the metadata `token` or `authorization`, or the HTTP header `authorization`. */
  readonly token: string | undefined;
  readonly socket: Socket;
}

export type Access = Pick<PortContext, 'service' | 'watches' | 'leases' | 'admin'>;

/** What it throws ends the call. */
export function accessFor(port: PortContext, _caller: Caller): Access {
  return port;
}
