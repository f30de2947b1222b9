import { expect, onTestFinished, test } from 'vitest';
import { connect } from '../../runtime/index.ts';
import { quorate, startCluster, until } from './harness.ts';

const MOST = 4 * 2 ** 20;

test('flags raise the limits, and a change at run time outlasts a restart with the same flags', async () => {
  const cluster = await startCluster(1, { maxRequestBytes: MOST, quotaBackendBytes: 2 ** 30 });
  const db = await connect(cluster.endpoint(0), { timeoutMs: 30_000 });
  onTestFinished(() => db.close());
  await until(async () => (await db.settings()).maxRequestBytes === MOST);
  const value = Buffer.alloc(MOST - 1, 'v');
  await db.put('k', value);
  expect(await cluster.ask(`put l ${value}`)).toBe('');

  const change = ['--quota-backend-bytes', '3GiB', '--auto-compaction-retention', '500ms'];
  const { stdout } = await quorate([
    'settings',
    '--endpoints',
    cluster.endpoint(0),
    '--json',
    ...change,
  ]);
  expect(JSON.parse(stdout)).toMatchObject({ quotaBytes: 3 * 2 ** 30, historyMs: 500 });
  await cluster.kill(0);
  await cluster.startPeer(0);
  await db.put('after', 'v');
  await until(async () => (await db.status()).compactRevision === 4);
  expect(await db.settings()).toMatchObject({ quotaBytes: 3 * 2 ** 30, maxRequestBytes: MOST });
  expect(value.equals((await db.get('k')).value)).toBe(true);
});
