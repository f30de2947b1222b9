/** What a peer's settings say of a cluster that is already running, and of whom to ask there. */
import { ExpelledError } from '../../actors/host/operator-error.ts';
import { DamageError } from '../../actors/storage/errors.ts';
import { defaultClientAddress } from '../settings/address.ts';
import { listedIn } from '../settings/initial-cluster.ts';
import type { Settings } from '../settings/settings.ts';

/** Whether the settings say that the cluster is already running. */
export function isJoiner({ join, initialClusterState }: Settings): boolean {
  return !!join || initialClusterState === 'existing';
}

/** Whether `--replace` is the remedy for what stopped the peer, and there is anyone to ask. */
export function callsForReplacement(settings: Settings, error: unknown): boolean {
  const isLoss = error instanceof DamageError || error instanceof ExpelledError;
  return isLoss && settings.replace === true && contacts(settings).length > 0;
}

/** Client addresses, except that `--initial-cluster` gives only those for peers. */
export function contacts(settings: Settings): readonly string[] {
  const { join, initialCluster, advertisePeer, peers = [], id } = settings;
  const listed = initialCluster?.map((item) => listedIn(item).address);
  return (
    join ??
    listed?.filter((address) => address !== advertisePeer) ??
    peers.filter((_, seat) => seat !== id).map(defaultClientAddress)
  );
}
