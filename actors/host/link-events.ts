import type { PeerId } from '../../machines/paxos/membership.ts';
import type { OpenLink, PeerBytes } from '../../machines/paxos/messages.ts';
import type { Router } from './router.ts';

export interface LinkEvents {
  changed(links: readonly OpenLink[]): void;
  carryingPromise(): void;
  carried(peers: readonly PeerBytes[]): void;
}

/** Passes on what a peer's links report, real or simulated, to those who time things by it. */
export function linkEvents(self: PeerId, router: Router): LinkEvents {
  return {
    changed(links) {
      for (const address of ['gateway', 'prepareLoop', 'commitLoop'] as const) {
        router.send(self, address, { type: 'linked', links });
      }
    },
    carried: (peers) => router.send(self, 'gateway', { type: 'carried', peers }),
    carryingPromise: () => router.send(self, 'prepareLoop', { type: 'carryingPromise' }),
  };
}
