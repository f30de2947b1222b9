/** How a peer presents itself to etcd's clients. */
import type { Holdings } from '../../../actors/gateway/service.ts';
import { ID_SPACE } from '../../../machines/paxos/ballot.ts';
import type { PeerId } from '../../../machines/paxos/membership.ts';

/** Clients choose features by these. 3.5.13 is the first 3.5 whose watch progress they trust. */
export const VERSIONS = { etcdserver: '3.5.13', etcdcluster: '3.5.0' };

/** To etcd 0 means nobody. In hexadecimal, as etcdctl shows it, the last digit is the seat. */
export function memberIdOf(id: PeerId): number {
  return ID_SPACE + id;
}

/** Clients take what is beyond the state's size for waste, and the files may lack the latest writes. */
export function fileBytesOf({ diskBytes, stateBytes }: Holdings): number {
  return Math.max(diskBytes, stateBytes);
}
