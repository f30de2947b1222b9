import { execFileSync } from 'node:child_process';
import { chownSync, existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { reservePorts, startCluster, temporaryDirectory, until } from '../cluster/harness.ts';
import { etcdctlAt, runProgram, spawnProgram } from './harness.ts';

/** The least that Patroni takes. */
const TTL_SECONDS = 20;
const DEBIAN_VERSIONS = '/usr/lib/postgresql';

/** PostgreSQL will not run as root. */
function account() {
  if (process.getuid() !== 0) return {};
  const [uid, gid] = ['-u', '-g'].map((flag) => Number(execFileSync('id', [flag, 'postgres'])));
  return { uid, gid };
}

async function startPatroni(name: string, hosts: readonly string[]) {
  await runProgram('patroni', ['--version']);
  const binaries = join(DEBIAN_VERSIONS, readdirSync(DEBIAN_VERSIONS).sort().at(-1), 'bin');
  const home = temporaryDirectory();
  const user = account();
  if (user.uid) chownSync(home, user.uid, user.gid);
  const port = await reservePorts();
  const [sql, rest] = [port, port + 1].map((each) => `127.0.0.1:${each}`);
  const settings = {
    scope: 'test',
    name,
    etcd3: { hosts },
    restapi: { listen: rest, connect_address: rest },
    watchdog: { mode: 'off' },
    bootstrap: {
      dcs: { ttl: TTL_SECONDS, loop_wait: 1, retry_timeout: 9 },
      initdb: ['no-sync', { auth: 'trust' }],
    },
    postgresql: {
      listen: sql,
      connect_address: sql,
      bin_dir: binaries,
      data_dir: join(home, 'data'),
      pgpass: join(home, 'pgpass'),
      authentication: {
        superuser: { username: 'postgres' },
        replication: { username: 'replicator' },
      },
      basebackup: ['no-sync', { checkpoint: 'fast' }],
      parameters: { unix_socket_directories: home, fsync: 'off', shared_buffers: '16MB' },
    },
  };
  // JSON is YAML.
  writeFileSync(join(home, 'patroni.yml'), JSON.stringify(settings));
  const { child, output } = spawnProgram('patroni', ['patroni.yml'], {
    cwd: home,
    env: { HOME: home },
    ...user,
  });

  async function kill() {
    child.kill('SIGKILL');
    const pidFile = join(home, 'data', 'postmaster.pid');
    if (!existsSync(pidFile)) return;
    process.kill(Number.parseInt(readFileSync(pidFile, 'utf8'), 10), 'SIGQUIT');
    await until(() => !existsSync(pidFile));
  }
  onTestFinished(async ({ task }) => {
    if (task.result?.state === 'fail') console.error(name, output.stderr.slice(-5000));
    await kill();
  });
  return {
    kill,
    output,
    is: async (role) => (await fetch(`http://${rest}/${role}`)).ok,
    query: async (text) =>
      (
        await runProgram(join(binaries, 'psql'), [
          '-XAt',
          '-h',
          '127.0.0.1',
          '-p',
          `${port}`,
          '-U',
          'postgres',
          '-c',
          text,
        ])
      ).trim(),
  };
}

test("Patroni keeps its primary when Quorate's leader dies, and fails over when the primary does", async () => {
  const cluster = await startCluster();
  const first = await startPatroni('first', cluster.endpoints);
  await until(() => first.is('primary'), 60_000);
  const second = await startPatroni('second', cluster.endpoints);
  await first.query('create table notes as select 42 as answer');
  await until(async () => (await second.query('select answer from notes')) === '42', 60_000);

  const leader = await cluster.leader();
  const survivors = cluster.seats.filter((seat) => seat !== leader);
  const etcdctl = etcdctlAt(survivors.map((seat) => cluster.endpoint(seat)));
  const lock = async () => (await etcdctl.json('get /service/test/leader')).kvs[0];
  const before = await lock();
  await cluster.kill(leader);
  // Once this has run out, so would the primary's lease have, had it not been renewed.
  const [, id] = (await until(() => etcdctl(`lease grant ${TTL_SECONDS + 1}`))).split(' ');
  await etcdctl(`put neglected v --lease ${id}`);
  await until(async () => (await etcdctl('get neglected')) === '', 60_000);
  expect(await lock()).toEqual(before);
  expect(first.output.stderr).not.toMatch(/demot/i);
  expect([await first.is('primary'), await second.is('replica')]).toEqual([true, true]);

  await first.kill();
  await until(() => second.is('primary'), 60_000);
  expect(atob((await lock()).value)).toBe('second');
  await until(() => second.query('insert into notes values (43)'));
  expect(await second.query('select sum(answer) from notes')).toBe('85');
}, 240_000);
