/** Starts and stops one peer. The calling thread only supervises: every role runs in a worker. */

import { seatOf } from '../../machines/paxos/membership.ts';
import type { Inspector } from '../inspector/server/server.ts';
import { type Inspect, inspection } from '../inspector/tap/inspection.ts';
import { createLogger } from '../logger.ts';
import { checkSecurity } from '../settings/security.ts';
import type { Settings } from '../settings/settings.ts';
import { sizesFor } from '../settings/sizes.ts';
import type { Claim, ClaimedDirectory } from './claim.ts';
import { isJoiner } from './contacts.ts';
import { isDialled } from './dial-watch.ts';
import { resolveListeners } from './listeners.ts';
import type { Embedding } from './orders.ts';
import { Workers } from './workers.ts';

export interface Peer {
  readonly seat: number;
  /** Settles once the threads have ended and the directory is free. Rejects if the peer failed. */
  readonly stopped: Promise<void>;
  stop(): Promise<void>;
  /** Fault injection: silently drops all messages to and from the peers in these seats. */
  cutLinks(seats: readonly number[]): void;
  readonly inspect: Inspect;
}

/** Resolves once both ports listen. */
export async function startPeer(
  given: Settings,
  claim?: Claim,
  embedding?: Embedding,
): Promise<Peer> {
  for (const warning of checkSecurity(given)) createLogger(given).warn(warning);
  const settings = embedding?.isStandalone ? given : await resolveListeners(given, claim?.signal);
  const isLoneFounder = settings.peers?.length === 1 && !isJoiner(settings) && !claim?.isReturning;
  const wasDialled = isLoneFounder && !embedding?.isStandalone && isDialled(settings.listenPeer);
  // They load their code while this thread claims the directory.
  const workers = new Workers({
    // The login is for joining, and no worker has a use for it.
    settings: { ...settings, user: undefined, password: undefined },
    sizes: sizesFor(settings, embedding !== undefined),
    isStandalone: embedding?.isStandalone,
    application: embedding?.port,
  });
  const inspect = inspection(settings.inspectValues ?? false, (request) => {
    workers.order({ type: 'inspect', request }).catch(() => {});
  });
  let directory: ClaimedDirectory | undefined;
  let inspector: Inspector | undefined;
  const release = async (): Promise<void> => {
    await inspector?.close();
    inspect(undefined);
    await wasDialled;
    await workers.destroy().finally(directory?.close);
  };
  try {
    const { claimDirectory } = await import('./claim.ts');
    directory = await claimDirectory(settings, claim);
    const { identity, dataDir } = directory;
    await workers.open({ identity, dataDir });
    await workers.order({ type: 'start', wasDialled: await wasDialled });
    if (settings.inspect !== undefined && settings.inspect !== 'off') {
      const { inspectPeer } = await import('../inspector/sources/peer.ts');
      inspector = await inspectPeer(settings.inspect, seatOf(identity.id), settings, inspect);
    }
  } catch (error) {
    await release();
    throw error;
  }

  let requestStop = (): void => {};
  const orderly = new Promise<void>((resolve) => {
    requestStop = resolve;
  }).then(async () => {
    await workers.order({ type: 'drain' });
    await workers.order({ type: 'stop' });
  });
  const stopped = Promise.race([orderly, workers.failed]).finally(release);
  return {
    seat: seatOf(directory.identity.id),
    stopped,
    inspect,
    stop: () => {
      requestStop();
      return stopped;
    },
    // A failure is reported through `stopped`.
    cutLinks: (seats) => void workers.order({ type: 'cutLinks', seats }).catch(() => {}),
  };
}
