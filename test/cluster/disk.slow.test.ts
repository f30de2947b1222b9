/** Real peers whose state takes too much space, or goes bad under them. */
import { randomBytes } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { startCluster, until } from './harness.ts';

const MIB = 1024 * 1024;
const base64 = (text) => Buffer.from(text).toString('base64');

async function post(cluster, seat, route, body = {}) {
  const url = `http://${cluster.endpoint(seat)}/v3/${route}`;
  const response = await fetch(url, { method: 'POST', body: JSON.stringify(body) });
  expect(response.status).toBe(200);
  return response.json();
}

function stateFiles(cluster, seat) {
  const folder = join(cluster.dataDir(seat), 'state');
  return fs.readdirSync(folder, { recursive: true }).map((name) => join(folder, `${name}`));
}

function stateBytes(cluster, seat) {
  // LevelDB may remove a file once it has been listed.
  const sizeOf = (file) => fs.statSync(file, { throwIfNoEntry: false })?.size ?? 0;
  return stateFiles(cluster, seat).reduce((sum, file) => sum + sizeOf(file), 0);
}

test('space comes back at once on Defragment, and by itself on idle and restarted peers', async () => {
  const cluster = await startCluster();
  for (let i = 0; i < 48; i++) {
    const value = base64(randomBytes(MIB / 2));
    await post(cluster, 0, 'kv/put', { key: base64(`bulk/${i}`), value });
  }
  await post(cluster, 0, 'maintenance/defragment');
  await until(() => cluster.seats.every((seat) => stateBytes(cluster, seat) > 24 * MIB));
  const range = { key: base64('bulk/'), range_end: base64('bulk0') };
  await post(cluster, 0, 'kv/deleterange', range);
  const { header } = await post(cluster, 0, 'kv/put', { key: base64('last') });
  await post(cluster, 0, 'kv/compaction', { revision: header.revision });
  const before = await post(cluster, 0, 'maintenance/status');
  expect(Number(before.dbSize)).toBeGreaterThan(24 * MIB);
  expect(Number(before.dbSizeInUse)).toBeLessThan(MIB);

  await post(cluster, 0, 'maintenance/defragment');
  expect(stateBytes(cluster, 0)).toBeLessThan(MIB);
  expect(Number((await post(cluster, 0, 'maintenance/status')).dbSize)).toBeLessThan(MIB);
  await cluster.restart(2);
  await until(() => cluster.seats.every((seat) => stateBytes(cluster, seat) < MIB));
});

test('an idle peer whose table goes bad stops and names it, and --replace mends it', async () => {
  const cluster = await startCluster();
  const seat = ((await cluster.leader()) + 1) % 3;
  expect(await cluster.ask('put k v')).toBe('');
  await cluster.caughtUp(seat);
  await post(cluster, seat, 'maintenance/defragment');
  const tables = stateFiles(cluster, seat).filter((file) => file.endsWith('.ldb'));
  for (const table of tables) fs.writeFileSync(table, Buffer.of(0, 1), { flag: 'r+' });
  const complaint = /the table \d+\.ldb fails its checksum.*--replace/;
  await until(
    () => complaint.test(JSON.stringify(cluster.logs)) && !cluster.running.includes(seat),
  );
  await expect(cluster.startPeer(seat)).rejects.toThrow(complaint);
  await cluster.startPeer(seat, { replace: true });
  await cluster.caughtUp(seat);
  const { kvs } = await post(cluster, seat, 'kv/range', { key: base64('k'), serializable: true });
  expect(kvs[0].value).toBe(base64('v'));
});
