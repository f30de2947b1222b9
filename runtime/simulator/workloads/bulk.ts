/** Large values: enough to fill a narrow link, or to reach the real bounds on bytes. */
import { MAX_PENDING_BYTES } from '../../../actors/gateway/gateway.ts';
import { FIRST_FEATURE_LEVEL } from '../../../machines/feature-level.ts';
import type { Counts } from '../checkers/coverage.ts';
import type { Cluster } from '../cluster.ts';

/** Each value takes this long to cross the link, which is more than any election timeout. */
const VALUE_MS = 800;
const VALUES = 3;
/** The share of a link's rate that they must get, once its window has opened. */
const MIN_SHARE = 0.6;
const OPENING_ROUND_TRIPS = 8;
const FLOOD_VALUE_BYTES = 1_400_000;

const put = (bytes: number) =>
  ({ kind: 'command', body: { op: 'put', key: 'bulk', value: new Uint8Array(bytes) } }) as const;

/** Before any fault, large values must cross at near the link's rate, and unseat no leader. */
export async function fillNarrowLinks(cluster: Cluster, counts: Counts): Promise<void> {
  const { linkMbps, roundTripMs, latencyMs, featureLevel, size } = cluster.options;
  // Links of the first release are not paced.
  if (linkMbps === Infinity || featureLevel === FIRST_FEATURE_LEVEL || size === 1) return;
  await cluster.call((await cluster.elect()).id, put(0));
  const leader = await cluster.elect();
  const { promised } = leader.status();
  const bytes = (linkMbps * 1000 * VALUE_MS) / 8;
  const replies = Array.from({ length: VALUES }, () => cluster.submit(leader.id, put(bytes)));
  await cluster.runUntil(
    `${VALUES} values of ${bytes} bytes have crossed links of ${linkMbps} Mbit/s`,
    () => replies.every(({ outcome }) => outcome?.ok),
    (VALUES * VALUE_MS) / MIN_SHARE + OPENING_ROUND_TRIPS * (roundTripMs + 2 * latencyMs),
  );
  if (cluster.peers.some((peer) => peer.status().promised > promised)) {
    cluster.violate('load causes no election', `large values unseated peer ${leader.id}`);
  }
  counts['narrow links filled']++;
}

/** More than a gateway holds, while one peer's log and another's store take nothing. */
export async function flood(cluster: Cluster, counts: Counts): Promise<void> {
  const { dice, peers } = cluster;
  await cluster.elect();
  const [syncless, saveless] = dice.shuffled(peers);
  const request = put(FLOOD_VALUE_BYTES);
  const crowded = dice.pick(peers);
  syncless?.hangSyncs();
  saveless?.hangSaves();
  for (const peer of peers) {
    const count = peer === crowded ? MAX_PENDING_BYTES / FLOOD_VALUE_BYTES : 4;
    for (let sent = 0; sent < count; sent++) {
      cluster.submit(peer.id, {
        ...request,
        done(outcome) {
          if (!outcome.ok && outcome.code === 'overloaded') counts['overloaded gateways']++;
        },
      });
    }
  }
  await cluster.runFor(dice.between(1000, 3000));
  for (const peer of peers) peer.releaseDisk();
}
