/** `snapshot save --from-etcd`. */
import { OperatorError } from '../../../actors/host/operator-error.ts';
import { KvError } from '../../../machines/state/kv/errors.ts';
import { EtcdCallError, Status } from '../../etcd-import/client.ts';
import { type ImportOptions, importEtcd } from '../../etcd-import/import.ts';
import { CommandError } from '../exit.ts';
import { formatBytes, progressTeller } from '../progress.ts';
import { print, tell } from '../terminal.ts';

const REMEDIES: readonly (readonly [RegExp, string])[] = [
  [/compacted/, 'etcd was compacted meanwhile. Stop whatever compacts it, and save again.'],
  [
    /permission denied|user name|authentication failed|auth token/,
    'Give --user, or --cert and --key, for a user with the root role.',
  ],
];

export async function saveFromEtcd(
  file: string,
  options: Omit<ImportOptions, 'progress'>,
  write: Parameters<typeof importEtcd>[1],
): Promise<void> {
  const report = progressTeller();
  const progress: ImportOptions['progress'] = (keys, totalKeys, bytes) =>
    report(`Read ${keys} of ${totalKeys} keys, ${formatBytes(bytes)}`);
  const imported = await importEtcd({ ...options, progress }, write).catch((error) => {
    if (!(error instanceof OperatorError || error instanceof KvError)) throw error;
    const isCall = error instanceof EtcdCallError;
    const remedy = isCall && REMEDIES.find(([pattern]) => pattern.test(error.message))?.[1];
    throw new CommandError(
      isCall && error.status === Status.unavailable ? 'unavailable' : 'failed',
      `cannot copy etcd, so no file was written: ${error.message}${remedy ? `\n${remedy}` : ''}`,
    );
  });
  const { revision, keys, leases, roles, users, notes } = imported;
  print(
    `Saved and verified ${file}: etcd at revision ${revision}, with ${keys} keys, ` +
      `${leases} leases, ${roles} roles and ${users} users.`,
  );
  for (const note of notes) tell(note);
}
