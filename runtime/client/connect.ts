import { connect as connectSocket } from 'node:net';
import { type Channel, socketChannel } from '../protocols/native/channel.ts';
import { MAGIC } from '../protocols/native/wire.ts';
import { formatAddress, parseAddress } from '../settings/address.ts';
import { Client } from './client.ts';
import { RefusedError } from './errors.ts';
import type { KeyValue } from './types.ts';

export interface ConnectOptions {
  /** How long connecting, and by default each call, keeps trying. By default, 10 s. */
  readonly timeoutMs?: number;
  /** Gives up connecting. It has no effect afterwards. */
  readonly signal?: AbortSignal;
  /** With false, only the given endpoints are used, and not the addresses that members advertise. */
  readonly discover?: boolean;
}

/** Resolves once the cluster has answered. One endpoint is enough to find the rest. */
export async function connect(
  endpoints: string | readonly string[],
  { timeoutMs, signal, discover = true }: ConnectOptions = {},
): Promise<KeyValue> {
  const client = new Client({ endpoints: checkEndpoints(endpoints), dial, discover, timeoutMs });
  try {
    await client.status({ signal });
  } catch (error) {
    await client.close();
    throw error;
  }
  return client;
}

function checkEndpoints(endpoints: string | readonly string[]): string[] {
  const list = typeof endpoints === 'string' ? endpoints.split(',') : endpoints;
  if (!Array.isArray(list) || list.length === 0) {
    throw new RefusedError('bad-request', 'give at least one endpoint, as HOST:PORT');
  }
  try {
    return list.map((endpoint) => formatAddress(parseAddress(String(endpoint))));
  } catch (error) {
    throw new RefusedError('bad-request', (error as Error).message);
  }
}

function dial(endpoint: string): Channel {
  const socket = connectSocket({ ...parseAddress(endpoint), noDelay: true });
  socket.write(MAGIC);
  return socketChannel(socket);
}
