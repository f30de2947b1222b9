/** `snapshot save` and `snapshot restore`. */
import { rmSync } from 'node:fs';
import { type Command, Option } from 'commander';
import { codeOf } from '../../../actors/storage/disk.ts';
import type { SnapshotFile } from '../../../actors/storage/snapshot-file.ts';
import { SnapshotError } from '../../../actors/storage/state/snapshot-format.ts';
import { MAX_PEERS } from '../../../machines/paxos/membership.ts';
import { KvError } from '../../../machines/state/kv/errors.ts';
import { MAX_SKIPPED_REVISION, type Renumbering } from '../../../machines/state/kv/skip.ts';
import { IMPORT_COMMAND, isEtcdSnapshot } from '../../etcd-import/etcd-files.ts';
import { asksForTls } from '../../settings/address.ts';
import { SettingsError } from '../../settings/settings.ts';
import { loadFounding } from '../../settings/sources.ts';
import { TABLE } from '../../settings/table.ts';
import { addresses, integer } from '../../settings/values.ts';
import { adminCommand, withPeer } from '../ask-admin.ts';
import { CommandError, EXIT } from '../exit.ts';
import {
  addSourceOptions,
  type ClientOptions,
  checked,
  examples,
  givenFlags,
  settingOption,
} from '../options.ts';
import { formatBytes, withProgress } from '../progress.ts';
import { stopSignal } from '../signals.ts';
import { print, tell } from '../terminal.ts';

type EtcdEndpoints = { readonly endpoints: readonly string[]; readonly isHttps: boolean };
type SaveOptions = ClientOptions & {
  readonly local?: boolean;
  readonly dataDir?: string;
  readonly fromEtcd?: EtcdEndpoints;
};
type Write = (bytes: AsyncIterable<Uint8Array>, estimatedBytes: number) => Promise<SnapshotFile>;

const RESTORE_SETTINGS = [
  'id',
  'peers',
  'name',
  'initialCluster',
  'advertisePeer',
  'dataDir',
  'clusterToken',
] as const;

const CAVEAT =
  'No quorum vouches for this snapshot. It lacks any acknowledged write that this peer had not';
const ADVICE = 'To recover with those too, start a survivor with "serve --force-new-cluster".';

export function addSnapshotCommands(program: Command): void {
  const snapshot = program.command('snapshot').description('Back up the data, or restore it.');
  adminCommand(
    snapshot,
    'save',
    'quorate snapshot save backup.snapshot',
    'quorate snapshot save rescue.snapshot --local --endpoints 10.0.0.1:2379',
    'quorate snapshot save rescue.snapshot --data-dir /var/lib/quorate',
    'quorate snapshot save etcd.snapshot --from-etcd https://10.0.0.1:2379 --cacert ca.crt',
  )
    .description('Write a snapshot that holds every write acknowledged so far.')
    .argument('<file>')
    .option('--local', 'need no quorum: take what the peer that answers first has executed')
    .option('--data-dir <DIR>', 'need no running peer: take what a stopped one had saved')
    .addOption(
      new Option('--from-etcd <HOST:PORT,...>', 'read a running etcd at these endpoints instead')
        .conflicts(['local', 'dataDir'])
        .argParser(
          (text): EtcdEndpoints => ({
            endpoints: checked(addresses(MAX_PEERS))(text),
            isHttps: asksForTls(text),
          }),
        ),
    )
    .action(save);

  const restoring = snapshot
    .command('restore')
    .description("Make one peer's data directory for a new cluster, from a snapshot.")
    .argument('<file>');
  for (const key of RESTORE_SETTINGS) restoring.addOption(settingOption(TABLE[key]));
  addSourceOptions(restoring)
    .option(
      '--bump-revision <N>',
      'add this to the revision, or 0 to keep the numbering (default: move it far ahead)',
      checked(integer(0, MAX_SKIPPED_REVISION)),
    )
    .option(
      '--mark-compacted',
      "drop the snapshot's history, so that every older watch is cancelled",
    )
    // As etcdutl takes them. An optional value would swallow the file's name.
    .addOption(new Option('--mark-compacted=true').implies({ markCompacted: true }).hideHelp())
    .addOption(new Option('--mark-compacted=false').hideHelp())
    .addHelpText(
      'after',
      '\nRun it for each peer, with one file, the same flags, and the settings that `serve` will get.',
    )
    .addHelpText(
      'after',
      examples('quorate snapshot restore backup.snapshot --peers 127.0.0.1:2378 --data-dir data'),
    )
    .action((file: string, options: Renumbering) => restore(file, givenFlags(restoring), options));
}

async function save(file: string, options: SaveOptions): Promise<void> {
  const { writeSnapshotFile } = await import('../../../actors/storage/snapshot-file.ts');
  const draft = `${file}.${process.pid}.partial`;
  const scratch = `${draft}-state`;
  void stopSignal().then(() => {
    rmSync(scratch, { force: true, recursive: true, maxRetries: 3 });
    rmSync(draft, { force: true });
    process.exit(EXIT.failed);
  });
  const write: Write = (bytes, estimatedBytes) =>
    writeSnapshotFile(file, withProgress('Saved', bytes, estimatedBytes), draft);

  const { dataDir, local, fromEtcd } = options;
  if (fromEtcd) {
    const { saveFromEtcd } = await import('./snapshot-from-etcd.ts');
    const { endpoints, isHttps } = fromEtcd;
    const access = { ...options.access, tls: options.access.tls ?? (isHttps ? {} : undefined) };
    return saveFromEtcd(
      file,
      { endpoints, access, timeoutMs: options.commandTimeout, scratch },
      write,
    );
  }
  const { manifest, bytes } = await (dataDir === undefined
    ? download(options, write)
    : (await import('../../node/storage-backup.ts')).withSavedState(dataDir, write));
  const place = `cluster ${manifest.owner.clusterId} through slot ${manifest.checkpoint.lastExecuted}`;
  print(`Saved and verified ${file}: ${place}, ${formatBytes(bytes)}.`);
  if (dataDir !== undefined) tell(`${CAVEAT} yet saved when it stopped.\n${ADVICE}`);
  else if (local) tell(`${CAVEAT} yet executed.\n${ADVICE}`);
}

async function download(options: SaveOptions, write: Write): Promise<SnapshotFile> {
  const { openAdmin } = await import('../../protocols/http/admin-client.ts');
  const { NOT_A_PEER } = await import('../../protocols/http/client.ts');
  const { local = false } = options;
  const response = await withPeer(options, local ? 'any peer' : 'a leader', (contact) =>
    openAdmin(contact, 'snapshot', { local }),
  ).catch((error: Error) => {
    if (!(error instanceof CommandError) || error.exitCode === EXIT.failed) throw error;
    const isAdvised = local || error.message.includes('--local');
    const advice =
      (isAdvised ? '' : '\nIf the quorum is lost, add --local.') +
      (error.message.includes(NOT_A_PEER) ? '\nTo copy an etcd, name it in --from-etcd.' : '');
    // A snapshot changes nothing, so its outcome is never unknown.
    throw new CommandError('unavailable', error.message + advice);
  });
  try {
    return await write(response, Number(response.headers['quorate-estimated-bytes']));
  } catch (error) {
    if (!response.errored && !(error instanceof SnapshotError)) throw error;
    const reason = (error as Error).message;
    throw new CommandError(
      'unavailable',
      `the transfer failed (${reason}), so no file was written; retry`,
    );
  } finally {
    response.destroy();
  }
}

async function restore(
  file: string,
  flags: Record<string, string>,
  renumbering: Renumbering,
): Promise<void> {
  // A file that cannot be read is reported below.
  if (await isEtcdSnapshot(file).catch(() => false)) {
    throw new CommandError(
      'failed',
      `${file} is etcd's own snapshot, which only etcd reads. Make one of ours from the running ` +
        `etcd with "${IMPORT_COMMAND}". If that etcd is gone, first restore this file to a new one.`,
    );
  }
  const { id, peers, dataDir, clusterToken } = loadFounding(flags, process.env);
  if (id === undefined || peers === undefined || dataDir === undefined) {
    throw new SettingsError('a restore needs --data-dir, and --peers or --initial-cluster');
  }
  const { readChunks, verifySnapshotFile } = await import(
    '../../../actors/storage/snapshot-file.ts'
  );
  const { restoreDirectory } = await import('../../node/storage-backup.ts');
  const unusable = (error: Error): never => {
    const isRefusal = error instanceof SnapshotError || error instanceof KvError;
    if (!isRefusal && codeOf(error) === undefined) throw error;
    throw new CommandError('failed', `cannot restore ${file}: ${error.message}`);
  };
  const { manifest, bytes } = await verifySnapshotFile(file).catch(unusable);
  const chunks = withProgress('Restored', readChunks(file), bytes);
  const founding = { id, peers, clusterToken };
  const { clusterId } = await restoreDirectory(
    dataDir,
    founding,
    manifest,
    chunks,
    renumbering,
  ).catch(unusable);
  print(
    `Restored slot ${manifest.checkpoint.lastExecuted} of cluster ${manifest.owner.clusterId} to ` +
      `${dataDir}, for peer ${id} of the new cluster ${clusterId}.`,
  );
}
