/** Starts the executor with its three ports: the gateway, the store and snapshots. */

import { NO_BALLOT } from '../machines/paxos/ballot.ts';
import type { Checkpoint } from '../machines/paxos/durable.ts';
import { executor } from '../machines/paxos/executor/chart.ts';
import type { PeerId } from '../machines/paxos/membership.ts';
import { TRUSTED } from '../machines/state/auth/caller.ts';
import type { Settings } from '../machines/state/kv/commands.ts';
import type { StateMachine } from '../machines/state/state-machine.ts';
import type { UserLayer } from '../machines/state/user/layer.ts';
import { serviceAs } from './auth/callers.ts';
import { ExecutorMonitor } from './disk-monitor/executor-monitor.ts';
import { DivergenceCheck } from './divergence/check.ts';
import { DivergenceGuard } from './divergence/guard.ts';
import { Applier } from './gateway/applier.ts';
import { Gateway } from './gateway/gateway.ts';
import { PeerView } from './gateway/peer-view.ts';
import { HistoryRetention } from './history/retention.ts';
import { type Host, type RoleActor, startRole } from './host/role.ts';
import { LeaseExpiry } from './leases/expiry.ts';
import { ClusterAdmin } from './membership/cluster-admin.ts';
import { FeatureUpgrade } from './membership/upgrade.ts';
import { FlagDeclaration } from './settings/flags.ts';
import { type Archive, PeriodicSnapshots } from './snapshots/periodic.ts';
import { hastenSkip, pendingSkip } from './snapshots/revision-skip.ts';
import { Snapshots } from './snapshots/snapshots.ts';
import type { StateStore } from './storage/state/state-store.ts';
import { ServedClock } from './time/served-clock.ts';
import { Timekeeper } from './time/timekeeper.ts';
import { MachineAgreement } from './user-machine/agreement.ts';
import { type MachinePorts, MachineServices } from './user-machine/services.ts';
import { WatchHub } from './watches/hub.ts';

/** The first comes with each heartbeat. */
const UPKEEP_AT = new Set(['position', 'leadership', 'upgraded']);

export interface ExecutorStorage {
  readonly store: StateStore;
  readonly checkpoint: Checkpoint;
  /** Where the periodic trim policy puts its snapshots. By default they stay in memory. */
  readonly archive?: Archive;
}

export interface Execution {
  readonly actor: RoleActor<'executor'>;
  readonly guard: DivergenceGuard;
  readonly gateway: Gateway;
  readonly snapshots: Snapshots;
  readonly clusterAdmin: ClusterAdmin;
  readonly watches: WatchHub;
  readonly leases: LeaseExpiry;
  readonly monitor: ExecutorMonitor;
  /** On a peer with a user's machine. Requests must then go through its `service`. */
  readonly user: MachineServices | undefined;
}

export function startExecution(
  host: Host,
  { store, checkpoint, archive }: ExecutorStorage,
  machine: StateMachine,
  userLayer?: UserLayer,
  flags: Partial<Settings> = {},
  ports?: MachinePorts,
): Execution {
  const { router, fail } = host;
  const self = host.identity.id;

  const divergence = new DivergenceCheck(host, store);
  const monitor = new ExecutorMonitor(host);
  const view = new PeerView(host, () => ({
    stall: monitor.stall,
    alarms: divergence.alarms,
    stateKeys: store.size,
    stateBytes: store.bytes + store.journal.bytes,
    diskBytes: store.diskBytes,
    snapshotsSent: snapshots.sent,
    snapshotsInstalled: snapshots.installed,
    snapshotsWritten: periodic?.written ?? 0,
    machine: user?.rollout.status,
  }));
  const watches = new WatchHub(store);
  store.onCompaction = (oldest, latest) => watches.beforeCompaction(oldest, latest);
  const applier = new Applier(machine, store, () => watches.afterRefusal());
  const prelude = (waitedMs: number): unknown =>
    pendingSkip(store, host.clock) ?? user?.service.prelude(waitedMs);
  const gateway = new Gateway(host, view, applier, prelude);
  const guard = new DivergenceGuard(host, view, gateway, divergence);
  const trusted = serviceAs(gateway, TRUSTED);
  const served = new ServedClock(host.clock);
  const timekeeper = new Timekeeper(store, served, trusted);
  const leases = new LeaseExpiry({
    store,
    clock: host.clock,
    served,
    timekeeper,
    service: trusted,
  });
  const retention = new HistoryRetention(store, host.clock, trusted);
  const declaration = new FlagDeclaration(host, store, trusted, flags);
  const clusterAdmin = new ClusterAdmin(host, view, store);
  const upgrade = new FeatureUpgrade(host, view);
  const agreement = userLayer && new MachineAgreement(userLayer, store, trusted);
  const user: MachineServices | undefined =
    userLayer?.loaded &&
    ports &&
    new MachineServices({ host, view, store, layer: userLayer, service: guard, ...ports });
  const periodic =
    host.tuning.trim === 'periodic' ? new PeriodicSnapshots(host, store, archive) : undefined;
  router.bind('gateway', (message) => {
    if (message.type === 'upgraded') store.upgrade(message.featureLevel);
    view.receive(message);
    served.receive(message);
    monitor.receive(message);
    upgrade.receive(message);
    gateway.receive(message);
    divergence.receive(message);
    guard.receive(message);
    agreement?.receive(message);
    user?.receive(message);
    clusterAdmin.receive(message);
    periodic?.receive(message);
    if (UPKEEP_AT.has(message.type)) {
      retention.check(view.isLeader);
      declaration.check();
    }
    if (message.type === 'apply' || message.type === 'restored') {
      watches.advance();
      leases.advance();
    } else if (message.type === 'leadership') {
      if (view.isLeader) hastenSkip(store, trusted);
      watches.setLeadership(view.reachableLeader !== NO_BALLOT);
      leases.setLeadership(view.isLeader);
    }
  });

  store.onFailure = fail;
  router.bind('store', (save) => {
    const { lastExecuted } = save.checkpoint;
    monitor.beginSave();
    const saved = (): void => {
      monitor.endSave();
      // A snapshot carries history too, and is of no use unless the log outlasts its transfer.
      const stateBytes = store.bytes + (snapshots.isSending ? store.journal.bytes : 0);
      router.send(self, 'executor', { type: 'saved', lastExecuted, stateBytes });
      clusterAdmin.backups.saved(lastExecuted);
      periodic?.saved(lastExecuted);
    };
    store.save(save.checkpoint, () => monitor.stepSave()).then(saved, fail);
  });

  const leader = (): PeerId | undefined =>
    view.reachableLeader === NO_BALLOT ? undefined : view.leader;
  const snapshots = new Snapshots({
    ...host,
    store,
    send: router.send,
    leader,
    links: () => view.links,
  });
  router.bind('snapshots', (message) => snapshots.receive(message));

  return {
    actor: startRole(host, executor, { self, checkpoint }),
    guard,
    gateway,
    snapshots,
    clusterAdmin,
    watches,
    leases,
    monitor,
    user,
  };
}
