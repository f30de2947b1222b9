import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { Command } from 'commander';
import { expect, onTestFinished, test } from 'vitest';
import { hashPassword, isPassword } from '../../actors/auth/passwords.ts';
import { levelBackend, memoryBackend, StateStore } from '../../actors/storage/state/state-store.ts';
import { ROLES, readAuthStatus, USERS } from '../../machines/state/auth/accounts.ts';
import { queryKv } from '../../machines/state/kv/machine.ts';
import { addSnapshotCommands } from '../../runtime/cli/commands/snapshot.ts';
import { importEtcd } from '../../runtime/etcd-import/import.ts';
import { createAuthority } from '../cluster/certificates.ts';
import { reservePorts, temporaryDirectory } from '../cluster/harness.ts';
import { startPeer } from './client/harness.ts';

/** Our own port stands in for etcd. `between` runs after the first page. */
async function copy(between) {
  const peer = await startPeer();
  const run = (body) => peer.run({ kind: 'command', body });
  run({ op: 'grant', id: 7, ttlSeconds: 600 });
  for (let n = 10; n < 50; n++) run({ op: 'put', key: `k${n}`, value: Buffer.of(n), lease: 7 });
  const folder = temporaryDirectory();
  const backend = memoryBackend();
  const options = {
    endpoints: [`127.0.0.1:${await reservePorts()}`, peer.endpoint],
    access: {},
    timeoutMs: 10_000,
    scratch: join(folder, 'scratch'),
    progress: (keys) => keys < 40 && between(run),
  };
  const imported = await importEtcd(options, (chunks) =>
    StateStore.restore(backend, { clusterId: 'new', id: 0 }, chunks, (checkpoint) => checkpoint),
  ).finally(() => expect(readdirSync(folder)).toEqual([]));
  const { store } = await StateStore.open(backend);
  onTestFinished(() => store.close());
  return { imported, store };
}

test('a copy is of the revision that it began at, and a lease that ends meanwhile is no lost write', async () => {
  const { imported, store } = await copy((run) => run({ op: 'revoke', id: 7 }));
  expect(imported).toMatchObject({ revision: 41, keys: 40, leases: 1 });
  expect(imported.notes.join()).not.toContain('the writes after');
  const [entry] = queryKv({ op: 'range', key: 'k49' }, store).entries;
  expect([entry.modRevision, entry.lease, ...entry.value]).toEqual([41, 7, 49]);
  expect(queryKv({ op: 'lease', id: 7 }, store).lease.ttlSeconds).toBe(600);
});

test.each([
  ['a put', [{ op: 'put', key: 'k10', value: Buffer.of(0), lease: 7 }]],
  ['a delete', [{ op: 'delete', key: 'k10' }]],
  [
    'a put before the end of a lease',
    [
      { op: 'put', key: 'k10', value: Buffer.of(0) },
      { op: 'revoke', id: 7 },
    ],
  ],
  [
    'a key that outlives its lease',
    [
      {
        op: 'txn',
        compare: [],
        success: [
          { op: 'delete', key: 'k', end: 'l' },
          { op: 'put', key: 'z', value: Buffer.of(0) },
        ],
        failure: [],
      },
      { op: 'revoke', id: 7 },
    ],
  ],
])('a copy says that it lacks %s', async (_, writes) => {
  const { imported } = await copy((run) => writes.map(run));
  expect(imported.notes.at(-1)).toContain('the writes after revision 41');
});

test('a copy fails if its revision is compacted meanwhile', async () => {
  const compact = (run) => {
    run({ op: 'delete', key: 'k49' });
    run({ op: 'compact', revision: 42 });
  };
  await expect(copy(compact)).rejects.toThrow('compacted');
});

function snapshot(...args) {
  const program = new Command().exitOverride();
  addSnapshotCommands(program);
  return program.parseAsync(['snapshot', ...args], { from: 'user' });
}

test('the commands carry users and roles, over TLS and with a login', async () => {
  const { caFile, issue } = createAuthority();
  const { certFile, keyFile } = issue('server');
  const peer = await startPeer({ settings: { certFile, keyFile } });
  const permission = { type: 'read', key: 'a', end: 'b' };
  for (const body of [
    { op: 'put', key: 'a', value: Buffer.of(1) },
    { op: 'addRole', role: 'reader' },
    { op: 'grantPermission', role: 'reader', ...permission },
    { op: 'addUser', user: 'ann' },
    { op: 'grantRole', user: 'ann', role: 'reader' },
    { op: 'addUser', user: 'root', hash: await hashPassword('pw') },
    { op: 'grantRole', user: 'root', role: 'root' },
    { op: 'enableAuth' },
  ]) {
    expect(peer.run({ kind: 'command', body }).ok).toBe(true);
  }
  const folder = temporaryDirectory();
  const save = [
    'save',
    `${folder}/f`,
    `--from-etcd=https://${peer.endpoint}`,
    `--cacert=${caFile}`,
  ];
  await expect(snapshot(...save)).rejects.toThrow('a user with the root role');
  await snapshot(...save, '--user=root:pw');
  const member = ['--name=a', '--initial-cluster=a=https://x:2380', `--data-dir=${folder}/data`];
  await snapshot('restore', `${folder}/f`, ...member);

  const { store } = await StateStore.open(levelBackend(`${folder}/data/state`));
  onTestFinished(() => store.close());
  expect(readAuthStatus(store).isEnabled).toBe(true);
  expect(ROLES.find(store, 'reader').permissions).toEqual([permission]);
  expect(USERS.find(store, 'ann').roles).toEqual(['reader']);
  expect(await isPassword('pw', Buffer.from(USERS.find(store, 'root').hash, 'latin1'))).toBe(true);
  expect(queryKv({ op: 'status' }, store)).toMatchObject({ keys: 1, compactRevision: 3 });
});

test("a restore knows etcd's own file", async () => {
  const file = join(temporaryDirectory(), 'etcd.db');
  // The header of bbolt's first page, then its magic number and its version.
  writeFileSync(file, Buffer.from(`${'00'.repeat(8)}0400000000000000edda0ced02000000`, 'hex'));
  await expect(snapshot('restore', file)).rejects.toThrow(/etcd's own snapshot.*--from-etcd/);
});
