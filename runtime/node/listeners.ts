/** Looks up the names that a peer listens on before anything starts, while a stop can still cut it short. */
import { OperatorError } from '../../actors/host/operator-error.ts';
import { bindable } from '../../transport/sockets.ts';
import { formatAddress, parseAddress, splitAddresses } from '../settings/address.ts';
import type { Settings } from '../settings/settings.ts';
import { type Key, TABLE } from '../settings/table.ts';

export async function resolveListeners(settings: Settings, stop?: AbortSignal): Promise<Settings> {
  const failed = new AbortController();
  const signal = stop ? AbortSignal.any([stop, failed.signal]) : failed.signal;
  const resolveOne = (key: Key, address: string): Promise<string> =>
    bindable(parseAddress(address), signal).then(formatAddress, (cause: Error) => {
      stop?.throwIfAborted();
      throw new OperatorError(
        `cannot listen on ${address}: ${cause.message}. Mend the name, or give --${TABLE[key].name} an IP address`,
        { cause },
      );
    });
  const resolve = async (key: 'listenPeer' | 'listenClient'): Promise<string> => {
    const all = splitAddresses(settings[key]).map(async (address) => {
      const [scheme = ''] = /^https?:\/\//.exec(address) ?? [];
      return scheme + (await resolveOne(key, address));
    });
    // A list may well have both localhost and 127.0.0.1.
    return [...new Set(await Promise.all(all))].join(',');
  };
  const [listenPeer, listenClient] = await Promise.all([
    resolve('listenPeer'),
    resolve('listenClient'),
  ]).finally(() => failed.abort());
  return { ...settings, listenPeer, listenClient };
}
