/** Who a founding peer is, and whether a data directory is the one it was meant to have. */
import { createHash, randomBytes } from 'node:crypto';
import { invariant } from '../../../machines/invariant.ts';
import { foundingMembership, type PeerId, seatOf } from '../../../machines/membership.ts';
import type { Identity } from '../../identity.ts';
import { OperatorError } from '../../operator-error.ts';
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
export function restoredIdentity(founding: Founding, snapshot: Manifest): Identity {
  const founder = foundingIdentity(founding);
  const { owner, checkpoint, digest } = snapshot;
  const origin = [founder.clusterId, owner.clusterId, checkpoint.lastExecuted, digest];
  return { ...founder, clusterId: clusterIdOf(origin), foundingId: founder.clusterId };
}

function clusterIdOf(origin: unknown): string {
  return createHash('sha256').update(JSON.stringify(origin)).digest('hex').slice(0, 16);
}

export function newIncarnation(): string {
  return randomBytes(8).toString('hex');
}

/** What the settings say of a peer. One that joins may not know its cluster id yet. */
export type ExpectedIdentity = Pick<Identity, 'id'> & Partial<Identity>;

export function checkIdentity(stored: Identity, expected: ExpectedIdentity, dir: string): void {
  // A list of peers gives the cluster's id only if it is the first list, which only founders have.
  const comparable = hasFounders(stored) || !hasFounders(expected);
  if (
    comparable &&
    expected.clusterId &&
    expected.clusterId !== (stored.foundingId ?? stored.clusterId)
  ) {
    const peers = stored.founders.members.map(({ address }) => address).join(',');
    const settings = peers ? `--peers ${peers} and its first cluster token` : 'its own cluster';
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

function hasFounders({ founders }: ExpectedIdentity): boolean {
  return founders !== undefined && founders.members.length > 0;
}
