import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { HIGHEST_LIMITS } from '../../machines/state/kv/limits.ts';
import { connect } from '../../runtime/index.ts';
import {
  createCluster,
  quorate,
  startCluster,
  type TestCluster,
  temporaryDirectory,
  until,
} from './harness.ts';
import { command, others } from './operations-harness.ts';

const { maxRequestBytes } = HIGHEST_LIMITS;
/** What gRPC's libraries take unless they are told otherwise. */
const USUAL_MESSAGE_BYTES = 4 * 2 ** 20;

async function open(cluster: TestCluster, seat: number) {
  const db = await connect(cluster.endpoint(seat), { timeoutMs: 60_000 });
  onTestFinished(() => db.close());
  return db;
}

async function blobsFrom(endpoint: string) {
  const url = `http://${endpoint}/v3/maintenance/snapshot`;
  const lines = await (await fetch(url, { method: 'POST', body: '{}' })).text();
  return lines
    .trimEnd()
    .split('\n')
    .map((line) => Buffer.from(JSON.parse(line).result.blob, 'base64'));
}

test('the largest values, live and in history, pass through a snapshot, backups and a restore', async () => {
  const settings = { maxRequestBytes, maxLogBytes: 2 ** 20, electionTimeout: 2000 };
  const cluster = await startCluster(3, settings);
  const leader = await cluster.leader();
  const [absent = 0] = others(cluster, leader);
  const db = await open(cluster, leader);
  await until(async () => (await db.settings()).maxRequestBytes === maxRequestBytes);
  await cluster.kill(absent);
  const { lastIndex } = await cluster.status(leader);
  const [old, live] = [randomBytes(maxRequestBytes - 1), randomBytes(maxRequestBytes - 1)];
  const { revision } = await db.put('k', old);
  await db.put('k', live);
  await cluster.trimmedBeyond(lastIndex);
  await until(async () => (await cluster.status(leader)).logBytes <= settings.maxLogBytes);
  await cluster.startPeer(absent);
  await cluster.caughtUp(absent);
  expect((await cluster.status(absent)).snapshotsInstalled).toBe(1);

  const folder = temporaryDirectory();
  const [saved, streamed] = [join(folder, 'saved'), join(folder, 'streamed')];
  expect(await command(cluster, `snapshot save ${saved}`, [absent])).toMatchObject({ code: 0 });
  const blobs = await blobsFrom(cluster.endpoint(absent));
  expect(Math.max(...blobs.map(({ length }) => length))).toBeLessThan(USUAL_MESSAGE_BYTES);
  writeFileSync(streamed, Buffer.concat(blobs));
  await cluster.abort();

  const reborn = await createCluster(1);
  const place = [`--peers=${reborn.peerAddress(0)}`, `--data-dir=${reborn.dataDir(0)}`];
  expect(await quorate(['snapshot', 'restore', streamed, ...place])).toMatchObject({ code: 0 });
  await reborn.start();
  const restored = await open(reborn, 0);
  expect(live.equals((await restored.get('k')).value)).toBe(true);
  expect(old.equals((await restored.get('k', { revision })).value)).toBe(true);
}, 120_000);
