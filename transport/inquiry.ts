/** Asks a peer port where its peer takes clients, for a newcomer that was given only peer addresses. */
import type { Socket } from 'node:net';
import { isAddress, isRecord } from './checks.ts';
import { decodeUntrusted, encode } from './codec.ts';
import { Connection } from './connection.ts';
import { joinFrames } from './frames.ts';
import { INQUIRY } from './handshake.ts';
import { dial, dialSecurely, type Endpoint, parseAddress } from './sockets.ts';
import type { MutualTls } from './tls.ts';

const TIMEOUT_MS = 3000;

export function askClientAddress(endpoint: Endpoint, tls?: MutualTls): Promise<string> {
  return new Promise((resolve, reject) => {
    let connection: Connection | undefined;
    const finish = (result: string | Error): void => {
      if (typeof result === 'string') resolve(result);
      else reject(result);
      clearTimeout(timer);
      cancel();
      connection?.close();
    };
    const ask = (socket: Socket | Error): void => {
      if (socket instanceof Error) {
        finish(socket);
        return;
      }
      connection = new Connection(socket, {
        frame: (payload) => finish(clientAddressIn(decodeUntrusted(payload))),
        heard: () => {},
        closed: (cause) => finish(cause ?? new Error('it closed the connection')),
      });
      socket.write(joinFrames([encode(INQUIRY)]));
    };
    const timer = setTimeout(() => finish(new Error(`no answer in ${TIMEOUT_MS} ms`)), TIMEOUT_MS);
    const cancel = tls ? dialSecurely(endpoint, tls, ask) : dial(endpoint, ask);
  });
}

function clientAddressIn(answer: unknown): string | Error {
  const address = isRecord(answer) ? answer.clientAddress : undefined;
  if (isAddress(address) && parseAddress(address)) return address;
  return new Error('its release does not say where it takes clients, so use --join');
}
