/** Starts the executor with its three ports: the gateway, the store and snapshots. */

import { NO_BALLOT } from '../machines/ballot.ts';
import type { Checkpoint } from '../machines/durable.ts';
import type { StateMachine } from '../machines/state-machine.ts';
import { Applier } from './applier.ts';
import { Gateway } from './gateway.ts';
import { LeaseKeeper } from './lease-keeper.ts';
import { PeerView } from './peer-view.ts';
import { type Host, type RoleActor, startRole } from './role.ts';
import { Snapshots } from './snapshots.ts';
import type { StateStore } from './storage/state/state-store.ts';
import { WatchHub } from './watch-hub.ts';

export interface ExecutorStorage {
  readonly store: StateStore;
  readonly checkpoint: Checkpoint;
}

export interface Execution {
  readonly actor: RoleActor<'executor'>;
  readonly gateway: Gateway;
  readonly snapshots: Snapshots;
  readonly watches: WatchHub;
  readonly leases: LeaseKeeper;
}

export function startExecution(
  host: Host,
  { store, checkpoint }: ExecutorStorage,
  machine: StateMachine,
): Execution {
  const { router, fail } = host;
  const self = host.identity.id;

  const view = new PeerView(host);
  const gateway = new Gateway(host, view, new Applier(machine, store));
  const watches = new WatchHub(store);
  const leases = new LeaseKeeper(store, host.clock, gateway);
  router.bind('gateway', (message) => {
    view.receive(message);
    gateway.receive(message);
    if (message.type === 'apply' || message.type === 'restored') {
      watches.advance();
      leases.advance();
    } else if (message.type === 'leadership') {
      watches.setLeadership(view.reachableLeader !== NO_BALLOT);
      leases.setLeadership(view.reachableLeader, view.isLeader);
    }
  });

  router.bind('store', (save) => {
    const { lastExecuted } = save.checkpoint;
    const saved = (): void => router.send(self, 'executor', { type: 'saved', lastExecuted });
    store.save(save.checkpoint).then(saved, fail);
  });

  const snapshots = new Snapshots({ ...host, store, send: router.send });
  router.bind('snapshots', (message) => snapshots.receive(message));

  return {
    actor: startRole(host, 'executor', { self, checkpoint }),
    gateway,
    snapshots,
    watches,
    leases,
  };
}
