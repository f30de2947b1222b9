/**
 * A cluster's only founder is a quorum of its own `--peers`. If it has been wiped since it got
 * company, the others' dialling is the one sign of that, so it listens for them while it loads.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { listen, MAX_BACKOFF_MS } from '../../transport/sockets.ts';
import { splitAddresses } from '../settings/address.ts';

/** Long enough for every peer that wants a link to have dialled once. */
const WATCH_MS = MAX_BACKOFF_MS + 25;

/** Resolves at the first connection, or after WATCH_MS with none. The port is free by then. */
export async function isDialled(listenPeer: string): Promise<boolean> {
  const dialled = new AbortController();
  const servers = await Promise.all(
    splitAddresses(listenPeer).map((address) =>
      listen(address, (socket) => {
        socket.destroy();
        dialled.abort();
      }).then(
        (server) => server.on('error', () => dialled.abort()),
        // Then nothing is known. The links will report why the port cannot be had.
        () => dialled.abort(),
      ),
    ),
  );
  const { signal } = dialled;
  await sleep(WATCH_MS, undefined, { signal }).catch(() => {});
  // A connection may have waited, like the timer, for a thread that was busy loading.
  await new Promise(setImmediate);
  await Promise.all(servers.map((server) => server && new Promise((done) => server.close(done))));
  return signal.aborted;
}
