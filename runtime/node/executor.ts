/** The executor on its store, with the client port and the port to an embedding application. */
import { join } from 'node:path';
import { Authenticator } from '../../actors/auth/authenticator.ts';
import { actingAs, RootOnlyAdmin } from '../../actors/auth/callers.ts';
import { AuthPrecheck } from '../../actors/auth/precheck.ts';
import { markDiverged, refuseIfDiverged } from '../../actors/divergence/marker.ts';
import { ReplayCheck } from '../../actors/divergence/replay-check.ts';
import { type ExecutorStorage, startExecution } from '../../actors/execution.ts';
import type { Host } from '../../actors/host/role.ts';
import { Ranges } from '../../actors/ranges/ranges.ts';
import { statePath } from '../../actors/storage/data-directory/data-directory.ts';
import { writeSnapshotFile } from '../../actors/storage/snapshot-file.ts';
import { levelBackend, memoryBackend, StateStore } from '../../actors/storage/state/state-store.ts';
import { firstCheckpoint } from '../../machines/paxos/durable.ts';
import { TRUSTED } from '../../machines/state/auth/caller.ts';
import { readHead } from '../../machines/state/kv/head.ts';
import { createReplica } from '../../machines/state/replica.ts';
import { encode } from '../../transport/codec.ts';
import type { Logger } from '../logger.ts';
import { type Budget, createBudget } from '../protocols/budget.ts';
import { listenForClients } from '../protocols/client-port.ts';
import { clientDescriptors } from '../protocols/descriptor-reserve.ts';
import { clusterSettingsOf } from '../settings/cluster.ts';
import type { Sizes } from '../settings/sizes.ts';
import { ApplicationPort } from './application-port.ts';
import type { HostedRole } from './hosted-role.ts';
import type { Assignment } from './orders.ts';
import { openUserMachine } from './user-machine.ts';

const LAST_SAVE_MS = 1000;

/** The periodic trim policy's latest snapshot, in the data directory. */
const PERIODIC_SNAPSHOT = 'periodic.snapshot';

/** The engine holds every value anyway, so the cache only spares the hot ones a checksum. */
const MEMORY_MODE_CACHE_BYTES = 64 * 1024 * 1024;

export async function openExecutor(
  host: Host & { logger: Logger },
  { settings, sizes, dataDir, isStandalone, application: port }: Assignment,
): Promise<HostedRole> {
  const { logger } = host;
  if (dataDir) refuseIfDiverged(dataDir, host.identity);
  const { layer: userLayer, ports } = await openUserMachine(host, settings.machine);
  const storage = await openStorage(host, dataDir, sizes);
  const { store } = storage;
  const replay = dataDir && settings.machine ? new ReplayCheck(dataDir, host.identity) : undefined;
  const { actor, guard, gateway, snapshots, clusterAdmin, watches, leases, monitor, user } =
    startExecution(
      host,
      storage,
      createReplica({ encode, layers: [userLayer] }),
      userLayer,
      clusterSettingsOf(settings),
      ports,
    );
  const notifications = user?.notifications;
  const newBudget = (): Budget => createBudget(sizes.budgetShare, () => readHead(store));
  clusterAdmin.advertise(settings.advertiseClient, settings.name);
  const clients = isStandalone
    ? undefined
    : await listenForClients({
        service: new AuthPrecheck(store, user?.service ?? guard),
        admin: new RootOnlyAdmin(clusterAdmin, guard),
        authenticator: new Authenticator(store, guard, settings),
        watches,
        leases,
        notifications,
        ranges: new Ranges(store),
        settings,
        logger,
        descriptors: clientDescriptors(sizes.maxLogBytes, !!port, !!settings.listenMetrics),
        budget: newBudget(),
      });
  monitor.onDuration = clients?.metrics.timeDisk();
  const service = clients?.service ?? user?.service ?? guard;
  // The application that embeds the peer could read its files anyway.
  // It has a budget of its own, so that no remote client can starve it.
  const application =
    port &&
    new ApplicationPort(
      port,
      actingAs({ service, watches, leases, notifications, logger }, TRUSTED),
      newBudget(),
    );
  guard.begin({
    alarmsChanged: () => application?.tellStatus(),
    executed: (slot) => replay?.executed(slot, store.digest),
    contradicted: (error) => dataDir && markDiverged(dataDir, host.identity, error),
  });
  return {
    actor,
    others: Object.values(clusterAdmin.actors),
    gauges: {
      status: () => gateway.status(),
      traffic: clients && (() => clients.metrics.traffic()),
      machine: user && { layer: userLayer, store, service: guard },
    },
    draining: [
      () => clusterAdmin.retire(),
      () => application?.drain(),
      () => clients?.close(),
      () => leases.close(),
      () => user?.close(),
      () => gateway.close(),
      // A snapshot that is taken from the stopped peer's directory then lacks nothing it executed.
      async () => void (await clusterAdmin.backups.flush(LAST_SAVE_MS)),
    ],
    stopping: [
      () => user?.close(),
      () => guard.close(),
      () => monitor.close(),
      () => snapshots.close(),
      () => store.close(),
      () => replay?.close(),
    ],
  };
}

async function openStorage(
  { identity }: Host,
  dataDir: string | undefined,
  { cacheBytes, writeBufferBytes }: Sizes,
): Promise<ExecutorStorage> {
  if (dataDir) {
    const backend = levelBackend(statePath(dataDir), { writeBufferSize: writeBufferBytes });
    const storage = await StateStore.open(backend, { identity, cacheBytes });
    const file = join(dataDir, PERIODIC_SNAPSHOT);
    return { ...storage, archive: (chunks) => writeSnapshotFile(file, chunks) };
  }
  const backend = memoryBackend();
  await StateStore.create(backend, identity, firstCheckpoint(identity.founders));
  return StateStore.open(backend, {
    identity,
    cacheBytes: Math.min(cacheBytes, MEMORY_MODE_CACHE_BYTES),
  });
}
