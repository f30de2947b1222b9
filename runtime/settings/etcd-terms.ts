/** Settings that say in etcd's terms what others say in ours. */
import { resolve } from 'node:path';
import { formatAddress, parseAddress } from './address.ts';
import { listedIn } from './initial-cluster.ts';
import { type Given, SettingsError, type Source } from './types.ts';

const ETCD_PORTS = { peer: 2380, client: 2379 };

/** Works out our own settings from those in which etcd says the same, with etcd's defaults. */
export function fromEtcdTerms(given: Given, label: Source['label']): Given {
  const { initialClusterState: state } = given;
  const { name = 'default', advertisePeer, peers, join, forceNewCluster } = given;
  if (!given.initialCluster && state === 'existing' && !join) {
    throw new SettingsError(
      `${label('initialClusterState')} is existing, which needs ${label('initialCluster')}`,
    );
  }
  if (!given.initialCluster && (peers || join || !given.name)) return given;

  const { initialCluster = [`${name}=${advertisePeer ?? `localhost:${ETCD_PORTS.peer}`}`] } = given;
  const members = initialCluster.map(listedIn);
  const self =
    members.find((member) => member.name === name) ??
    members.find((member) => member.address === advertisePeer && !(given.name && member.name));
  if (!self) {
    throw new SettingsError(
      `${label('initialCluster')} has no member named ${JSON.stringify(name)}: give ${label('name')} one of ${members.map((member) => member.name).join(', ')}`,
    );
  }
  const own = advertisePeer ?? self.address;
  const founders = forceNewCluster ? [own] : members.map(({ address }) => address);
  const isJoining = (state === 'existing' || !!join) && !forceNewCluster;
  const id = isJoining ? undefined : forceNewCluster ? 0 : members.indexOf(self);
  if ((given.id ?? id) !== id || (peers && String(peers) !== String(founders))) {
    throw new SettingsError(
      `${label('initialCluster')} takes the place of ${label('id')} and ${label('peers')}: leave those out`,
    );
  }
  const { host, port } = parseAddress(own);
  const usual =
    port === ETCD_PORTS.peer ? formatAddress({ host, port: ETCD_PORTS.client }) : undefined;
  return {
    ...given,
    initialCluster,
    id,
    peers: isJoining ? undefined : founders,
    advertisePeer: own,
    listenClient: given.listenClient ?? usual,
    ...(given.durability === 'disk' && { dataDir: given.dataDir ?? resolve(`${name}.etcd`) }),
  };
}
