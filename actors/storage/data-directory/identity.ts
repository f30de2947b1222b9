/** Who a founding peer is, and whether a data directory is the one it was meant to have. */
import { createHash, randomBytes } from 'node:crypto';
import { invariant } from '../../../machines/invariant.ts';
import { foundingMembership, type PeerId, seatOf } from '../../../machines/paxos/membership.ts';
import type { Renumbering } from '../../../machines/state/kv/skip.ts';
import type { Identity } from '../../host/identity.ts';
import { OperatorError } from '../../host/operator-error.ts';
import type { Manifest } from '../state/manifest.ts';

export interface Founding {
  readonly id: PeerId;
  readonly peers: readonly string[];
  readonly clusterToken?: string;
}

/** Founders given the same list and token agree on the cluster id without talking. */
export function foundingIdentity({ id, peers, clusterToken = '' }: Founding): Identity {
  const address = peers[id];
  invariant(address !== undefined, 'a founder is in the list of peers');
  return {
    clusterId: clusterIdOf([clusterToken, peers]),
    id,
    incarnation: newIncarnation(),
    address,
    founders: foundingMembership(peers),
  };
}

/** Peers that restore one snapshot with one list agree too, on an id that its cluster did not have. */
export function restoredIdentity(
  founding: Founding,
  { owner, checkpoint, digest }: Manifest,
  { bumpRevision, markCompacted = false }: Renumbering,
): Identity {
  const founder = foundingIdentity(founding);
  // Founders that renumber differently have different states, and must not link.
  const numbering = [bumpRevision, markCompacted];
  return refounded(founder, [owner.clusterId, checkpoint.lastExecuted, digest, numbering]);
}

/** A peer that founds a cluster by force is alone, so it needs nobody to agree on the id. */
export function forcedIdentity(founder: Identity): Identity {
  return refounded(founder, [founder.incarnation]);
}

function refounded(founder: Identity, origin: readonly unknown[]): Identity {
  const foundingId = founder.clusterId;
  return { ...founder, clusterId: clusterIdOf([foundingId, ...origin]), foundingId };
}

function clusterIdOf(origin: unknown): string {
  return createHash('sha256').update(JSON.stringify(origin)).digest('hex').slice(0, 16);
}

export function newIncarnation(): string {
  return randomBytes(8).toString('hex');
}

/** `expected` is the founder that the settings describe. */
export function checkIdentity(stored: Identity, expected: Identity, dir: string): void {
  // A list of peers gives the cluster's id only if it is the first list, which only founders have.
  const founders = stored.founders.members.map(({ address }) => address);
  if (founders.length > 0 && expected.clusterId !== (stored.foundingId ?? stored.clusterId)) {
    const settings = `--peers ${founders.join(',')} and its first cluster token`;
    throw new OperatorError(
      `The data directory ${dir} belongs to cluster ${stored.clusterId}, but these settings ` +
        `describe cluster ${expected.clusterId}. Start it with ${settings}, or use another --data-dir.`,
    );
  }
  const seat = seatOf(stored.id);
  if (seat !== seatOf(expected.id)) {
    throw new OperatorError(
      `The data directory ${dir} belongs to peer ${seat}, not peer ${seatOf(expected.id)}. ` +
        `Start it with --id ${seat}, or use another --data-dir.`,
    );
  }
}
