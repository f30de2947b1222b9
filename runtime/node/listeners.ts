/** Looks up the names that a peer listens on before anything starts, while a stop can still cut it short. */
import { OperatorError } from '../../actors/host/operator-error.ts';
import { bindable } from '../../transport/sockets.ts';
import { formatAddress, parseAddress } from '../settings/address.ts';
import type { Settings } from '../settings/settings.ts';
import { TABLE } from '../settings/table.ts';

export async function resolveListeners(settings: Settings, stop?: AbortSignal): Promise<Settings> {
  const failed = new AbortController();
  const signal = stop ? AbortSignal.any([stop, failed.signal]) : failed.signal;
  const resolve = (key: 'listenPeer' | 'listenClient'): Promise<string> =>
    bindable(parseAddress(settings[key]), signal).then(formatAddress, (cause: Error) => {
      stop?.throwIfAborted();
      throw new OperatorError(
        `cannot listen on ${settings[key]}: ${cause.message}. Mend the name, or give --${TABLE[key].name} an IP address`,
        { cause },
      );
    });
  const [listenPeer, listenClient] = await Promise.all([
    resolve('listenPeer'),
    resolve('listenClient'),
  ]).finally(() => failed.abort());
  return { ...settings, listenPeer, listenClient };
}
