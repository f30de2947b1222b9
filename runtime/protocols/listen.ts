/** Opens a port, or tells the operator why it cannot. */
import { once } from 'node:events';
import type { Server } from 'node:net';
import { OperatorError } from '../../actors/host/operator-error.ts';
import { bindable } from '../../transport/sockets.ts';
import { parseAddress } from '../settings/address.ts';

const FLAGS = { clients: '--listen-client-urls', metrics: '--listen-metrics-urls' };

const LISTEN_FAULTS: Readonly<Record<string, string>> = {
  EADDRINUSE: 'the port is already in use. Stop whatever holds it, or choose another',
  EACCES: 'this user may not open that port. Choose one above 1023',
  EADDRNOTAVAIL: 'this machine has no such address. Choose one of its own',
};

export async function listen(
  server: Server,
  address: string,
  use: keyof typeof FLAGS,
): Promise<void> {
  try {
    const endpoint = await bindable(parseAddress(address));
    await once(server.listen({ ...endpoint, backlog: 4096 }), 'listening');
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    const fault = LISTEN_FAULTS[code] ?? `${message}. Choose another address`;
    throw new OperatorError(`cannot listen for ${use} on ${address}: ${fault} with ${FLAGS[use]}`);
  }
}
