import { createSecureContext } from 'node:tls';
import type { MachineModule, UnknownMachine } from '../../machines/state/user/types.ts';
import { NameCache } from '../../transport/names/name-cache.ts';
import { type Certificates, reasonOf } from '../../transport/tls.ts';
import { connectTo } from '../protocols/dial.ts';
import { type Channel, socketChannel } from '../protocols/native/channel.ts';
import { MAGIC } from '../protocols/native/wire.ts';
import type { Login } from '../settings/access.ts';
import { asksForTls, formatAddress, parseAddress, splitList } from '../settings/address.ts';
import type { WithActors } from './actor-types.ts';
import { Client } from './client.ts';
import { RefusedError } from './errors.ts';
import type { Replicated } from './machine.ts';
import type { KeyValue } from './types.ts';

export interface ConnectOptions {
  /** How long connecting, and by default each call, keeps trying. By default, 10 s. */
  readonly timeoutMs?: number;
  /** Gives up connecting. It has no effect afterwards. */
  readonly signal?: AbortSignal;
  /** With false, only the given endpoints are used, and not the addresses that members advertise. */
  readonly discover?: boolean;
  /** Makes every connection use TLS, as an https:// endpoint does. */
  readonly tls?: Certificates;
  /** Each connection logs in with these two. */
  readonly user?: string;
  readonly password?: string;
}

/** Resolves once the cluster has answered. One endpoint is enough to find the rest. */
export async function connect<M extends MachineModule = UnknownMachine>(
  endpoints: string | readonly string[],
  {
    timeoutMs,
    signal,
    discover = true,
    user,
    password,
    tls = asksForTls(endpoints) ? {} : undefined,
  }: ConnectOptions = {},
): Promise<KeyValue & Replicated<M> & WithActors<M>> {
  if (tls) checkTls(tls);
  // Its own, since only a client that knows its cluster can tell that an old address leads to another.
  const names = new NameCache();
  const client = new Client({
    endpoints: checkEndpoints(endpoints),
    dial: (endpoint) => dial(endpoint, tls, names),
    discover,
    login: checkLogin(user, password),
    timeoutMs,
  });
  try {
    await client.status({ signal });
  } catch (error) {
    await client.close();
    throw error;
  }
  return client as KeyValue as KeyValue & Replicated<M> & WithActors<M>;
}

function checkEndpoints(endpoints: string | readonly string[]): string[] {
  const list = splitList(endpoints);
  if (!Array.isArray(list) || list.length === 0) {
    throw new RefusedError('bad-request', 'give at least one endpoint, as HOST:PORT');
  }
  try {
    return list.map((endpoint) => formatAddress(parseAddress(String(endpoint))));
  } catch (error) {
    throw new RefusedError('bad-request', (error as Error).message);
  }
}

function checkLogin(user: unknown, password: unknown): Login | undefined {
  if (user === undefined && password === undefined) return undefined;
  if (typeof user === 'string' && typeof password === 'string') return { user, password };
  throw new RefusedError('bad-request', 'a login needs both a user and a password, as strings');
}

function checkTls({ ca, cert, key }: Certificates): void {
  try {
    // Node.js would take an empty one to mean the system's authorities, and ignore a path.
    if (ca !== undefined && !String(ca).includes('-----BEGIN')) throw new Error('no certificate');
    createSecureContext({ ca, cert, key });
  } catch (error) {
    const reason = reasonOf(error as Error);
    throw new RefusedError('bad-request', `tls needs the contents of PEM files (${reason})`);
  }
}

function dial(endpoint: string, tls: Certificates | undefined, names: NameCache): Channel {
  const socket = connectTo(endpoint, tls, names);
  socket.write(MAGIC);
  return socketChannel(socket);
}
