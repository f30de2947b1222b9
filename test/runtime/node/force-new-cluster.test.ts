import { once } from 'node:events';
import { cpSync, existsSync, mkdirSync, readdirSync, renameSync, rmSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { expect, onTestFinished, test } from 'vitest';
import { fileDisk } from '../../../actors/storage/file-disk.ts';
import { openWal } from '../../../actors/storage/wal/wal.ts';
import { acceptedTail } from '../../../machines/paxos/accepted-tail.ts';
import { ballotOf } from '../../../machines/paxos/ballot.ts';
import { EMPTY_RECORD, firstCheckpoint } from '../../../machines/paxos/durable.ts';
import { foundingMembership } from '../../../machines/paxos/membership.ts';
import { claimDirectory } from '../../../runtime/node/claim.ts';
import { STATUS_VERSION } from '../../../runtime/protocols/http/status-report.ts';
import { checkSettings } from '../../../runtime/settings/settings.ts';
import { temporaryDirectory } from '../../cluster/harness.ts';

const PEERS = ['127.0.0.1:1', '127.0.0.1:3', '127.0.0.1:5'];
const FORCE = { peers: [PEERS[2]], forceNewCluster: true };
const ballot = ballotOf(4, 1);
const batch = (id, bytes = 1) => ({
  kind: 'batch',
  ballot,
  origin: 1,
  id,
  commands: new Uint8Array(bytes),
});

async function claim(dataDir, options) {
  const claimed = await claimDirectory(checkSettings({ dataDir, logLevel: 'silent', ...options }));
  await claimed.close();
  return claimed.identity;
}

const logOf = (dataDir, identity) =>
  openWal({ disk: fileDisk(join(dataDir, 'wal')), identity, fail: expect.unreachable });

/** Peer 2's directory, with these slots accepted and none committed. */
async function survivor(slots = {}, trimmed = 0) {
  const dataDir = temporaryDirectory();
  const old = await claim(dataDir, { id: 2, peers: PEERS });
  const instances = Object.entries(slots).map(([index, value]) => ({
    index: Number(index),
    ballot,
    value,
  }));
  const { wal } = logOf(dataDir, old);
  await new Promise((synced) =>
    wal.append({ promised: ballot, lastCommitted: trimmed, trimmed, instances }, synced),
  );
  wal.close();
  return { dataDir, old };
}

test('the tail keeps its batches and the upgrades that took effect, but no old membership', () => {
  const old = { ...foundingMembership(PEERS), version: 3 };
  const upgrade = (membershipVersion) => ({ kind: 'upgrade', featureLevel: 2, membershipVersion });
  const change = { kind: 'membership', membership: { ...old, version: 4 } };
  const slots = {
    5: batch(5),
    6: change,
    7: upgrade(3),
    8: batch(8),
    9: upgrade(4),
    900: batch(9),
  };
  const instances = Object.entries(slots).map(([index, value]) => ({
    index: Number(index),
    ballot,
    value,
  }));
  const checkpoint = { ...firstCheckpoint(old), lastExecuted: 5 };
  expect(acceptedTail(checkpoint, { ...EMPTY_RECORD, instances }, foundingMembership([]))).toEqual({
    values: [batch(8), upgrade(0), batch(9)],
    missingSlots: 890,
    ballot,
    membership: change.membership,
  });
});

test('the whole tail is committed in a new cluster, once', async () => {
  const { dataDir, old } = await survivor({ 1: batch(1, 5_000_000), 3: batch(3) });
  const forced = await claim(dataDir, FORCE);
  expect(forced).toMatchObject({ id: 0, founders: foundingMembership(FORCE.peers) });
  expect(forced.clusterId).not.toBe(old.clusterId);
  const { wal, recovered } = logOf(dataDir, forced);
  wal.close();
  expect(recovered.instances.map(({ value }) => value.id ?? value.kind)).toEqual([
    1,
    3,
    'upgrade',
    0,
  ]);
  expect(recovered.lastCommitted).toBe(4);
  expect(recovered.promised).toBeGreaterThan(ballot);

  expect(await claim(dataDir, FORCE)).toEqual(forced);
  expect(await claim(dataDir, { peers: FORCE.peers })).toEqual(forced);
  expect((await claim(dataDir, FORCE)).clusterId).not.toBe(forced.clusterId);
});

/** A forced peer whose cluster has gained a voter, which answers for as long as `other.isUp`. */
async function grown() {
  const { dataDir } = await survivor({ 1: batch(1) });
  const forced = await claim(dataDir, FORCE);
  const other = { isUp: true };
  const server = createServer((request, response) => {
    if (other.isUp)
      response.end(
        JSON.stringify({ version: STATUS_VERSION, members: [], clusterId: forced.clusterId }),
      );
    else request.destroy();
  }).listen(0, '127.0.0.1');
  onTestFinished(() => void server.close());
  await once(server, 'listening');
  const clientAddress = `127.0.0.1:${server.address().port}`;
  const voter = { id: 17, voter: true, address: PEERS[0], clientAddress };
  const membership = { version: 1, members: [...forced.founders.members, voter] };
  const { wal, recovered } = logOf(dataDir, forced);
  const value = { kind: 'membership', membership };
  const instances = [{ index: recovered.lastCommitted + 1, ballot: recovered.promised, value }];
  await new Promise((synced) => wal.append({ ...recovered, instances }, synced));
  wal.close();
  return { dataDir, forced, other };
}

test('a flag that was left in splits no working cluster when other settings are edited', async () => {
  const { dataDir, forced, other } = await grown();
  for (const edit of [{ peers: ['127.0.0.1:7'] }, { clusterToken: 'new' }]) {
    await expect(claim(dataDir, { ...FORCE, ...edit })).rejects.toThrow('belongs to cluster');
  }
  other.isUp = false;
  expect(await claim(dataDir, FORCE)).toEqual(forced);
  const again = await claim(dataDir, { ...FORCE, clusterToken: 'new' });
  expect(again.clusterId).not.toBe(forced.clusterId);
});

test('a crash at any step leaves the old peer or the new one, whole', async () => {
  const { dataDir: before, old } = await survivor({ 1: batch(1) });
  const after = temporaryDirectory();
  cpSync(before, after, { recursive: true });
  const forced = await claim(after, FORCE);
  const contents = ['identity', 'roster', 'state', 'wal'];
  const move = (from, to) => (dir) => renameSync(join(dir, from), join(dir, to));
  const steps = [
    () => {},
    move('successor.new/identity.pending', 'successor.new/identity'),
    (dir) => mkdirSync(join(dir, 'replaced.partial')),
    ...contents.map((name) => move(name, `replaced.partial/${name}`)),
    move('replaced.partial', 'replaced-2030-01-01T000000Z'),
    move('successor.new', 'successor.moving'),
    ...[...contents, 'forced'].map((name) => move(`successor.moving/${name}`, name)),
  ];
  for (const name of [...contents, 'forced']) {
    cpSync(join(after, name), join(before, 'successor.new', name), { recursive: true });
  }
  move('successor.new/identity', 'successor.new/identity.pending')(before);
  for (const step of steps) {
    step(before);
    const crashed = temporaryDirectory();
    cpSync(before, crashed, { recursive: true });
    const isOld = step === steps[0];
    const identity = await claim(crashed, isOld ? { id: 2, peers: PEERS } : FORCE);
    expect(identity).toEqual(isOld ? old : forced);
    logOf(crashed, identity).wal.close();
    const folders = readdirSync(crashed).filter((name) => /^(successor|replaced)/.test(name));
    expect(folders).toEqual(isOld ? [] : [expect.stringMatching(/^replaced-/)]);
  }
});

test('it refuses whatever could not give the cluster back', async () => {
  const { dataDir } = await survivor({}, 7);
  await expect(claim(dataDir, { ...FORCE, peers: PEERS, id: 2 })).rejects.toThrow('alone');
  await expect(claim(dataDir, { ...FORCE, durability: 'memory' })).rejects.toThrow('memory');
  await expect(claim(dataDir, FORCE)).rejects.toThrow('trimmed through slot 7');
  rmSync(join(dataDir, 'wal'), { recursive: true });
  await expect(claim(dataDir, FORCE)).rejects.toThrow('missing');
  expect(existsSync(join(dataDir, 'state'))).toBe(true);
  await expect(claim(temporaryDirectory(), FORCE)).rejects.toThrow("holds no peer's data");
});
