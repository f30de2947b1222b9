/** Timeouts allow for the round trips that the links have measured. On a LAN those are 0. */
import type { PeerId } from './membership.ts';
import type { Linked, OpenLink } from './messages.ts';

export function adoptLinks(_: unknown, { links }: Linked): { links: readonly OpenLink[] } {
  return { links };
}

export function roundTripMsTo(links: readonly OpenLink[], peer: PeerId): number {
  return links.find(({ id }) => id === peer)?.roundTripMs ?? 0;
}

/** How many more heartbeats a leader sends before it can have the peer's answer to one. */
export function heartbeatsUnderWay(
  { links, commitIntervalMs }: { links: readonly OpenLink[]; commitIntervalMs: number },
  peer: PeerId,
): number {
  const roundTripMs = roundTripMsTo(links, peer);
  return roundTripMs && Math.ceil(roundTripMs / commitIntervalMs);
}

/** A quorum may need any peer. */
export function longestRoundTripMs(links: readonly OpenLink[]): number {
  return Math.max(0, ...links.map(({ roundTripMs = 0 }) => roundTripMs));
}
