/** A real API server on three peers with mutual TLS. KUBERNETES_MB changes the size of its Secrets. */
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { until } from '../../cluster/harness.ts';
import { applyManifests } from '../../package/deploy/manifests.ts';
import { apiOf } from './api-server.ts';
import { startInformer } from './informer.ts';
import { planControlPlane } from './kubeadm.ts';
import { createObjects, type Writers } from './objects.ts';
import { startPeers } from './peers.ts';

const MEGABYTES = Number(process.env.KUBERNETES_MB ?? 200);
/** Three Secrets for each megabyte. */
const SIZES = Array.from({ length: 3 * MEGABYTES }, (_, n) => [1000, 49_000, 950_000][n % 3]);
/** These replace a third as many bytes as there are. */
const UPDATES = MEGABYTES;
const NAMESPACE = '/api/v1/namespaces/default';
const SECRETS = 'resource="secrets"';

test(`Kubernetes keeps ${MEGABYTES} MB through updates, deaths of the leader, a restart and compaction`, async () => {
  const plane = await planControlPlane();
  const peers = await startPeers(plane);
  const etcdctl = plane.etcdctlAt(...plane.hosts);
  const api = apiOf(plane);

  // kubeadm gives a server only its own host's peer. With no cache, every list and watch reaches that.
  const local = await peers.leader();
  await api.start(`--etcd-servers=${local.localUrl}`, '--watch-cache=false', '--event-ttl=3s');
  const event = { metadata: { name: 'brief' }, involvedObject: { namespace: 'default' } };
  await api.ask('POST', `${NAMESPACE}/events`, event);
  const secrets = await createObjects(api, 'secrets', SIZES);

  /** Lists, watches and writers must tell one story, before `fault` and after it. */
  async function underUpdates(updates: number, fault: (writers: Writers) => Promise<void>) {
    const informer = await startInformer(api, secrets);
    const writers = secrets.startWriters();
    await writers.make(10);
    const paged = await secrets.list({ limit: 100 }, () => writers.make(updates));
    expect(writers.failures).toEqual([]);
    await fault(writers);
    const whole = await secrets.list();
    await writers.stop();
    await informer.expectToCatchUp(writers.acknowledged);
    await informer.pause();
    expect(informer.expiries).toBe(0);
    for (const { version, states } of [paged, whole]) {
      expect(states).toEqual(informer.statesAt(version));
    }
    return paged;
  }

  const old = await underUpdates(UPDATES, async (writers) => {
    await peers.kill(local);
    await peers.restart(local);
    await writers.make(UPDATES / 10);
  });
  // Nothing has compacted yet, so the peers must not have either.
  expect(await secrets.list({ limit: 500, version: old.version })).toEqual(old);
  await expect(api.ask('GET', `${NAMESPACE}/events/brief`)).rejects.toMatchObject({ status: 404 });

  // The cache fills itself with one range of all the Secrets. This server has every peer to turn to.
  await api.kill();
  await api.start('--etcd-compaction-interval=15s');
  await until(() => secrets.list());
  const leader = await peers.leader();
  await underUpdates(UPDATES / 5, async (writers) => {
    await peers.kill(leader);
    await writers.make(UPDATES / 5);
  });
  await peers.restart(leader);
  expect(await api.metric('apiserver_watch_cache_initializations_total', SECRETS)).toBe(1);

  // After a write to something else, the cache can serve a list only if a peer tells it of progress.
  await api.ask('POST', `${NAMESPACE}/configmaps`, { metadata: { name: 'later' } });
  const served = [SECRETS, 'fallback="false"', 'success="true"'];
  const fromCache = () => api.metric('apiserver_watch_cache_consistent_read_total', ...served);
  const before = await fromCache();
  expect((await secrets.list()).states).toEqual(secrets.latest());
  expect(await fromCache()).toBe(before + 1);

  await secrets.expectIntact(20);
  // The compactor notes each revision that it compacts to, and history ends exactly there.
  await until(async () => {
    await sleep(500);
    const revision = Number(await etcdctl('get compact_rev_key --print-value-only'));
    expect(revision).toBeGreaterThan(old.version);
    await expect(etcdctl(`get k --rev ${revision - 1}`)).rejects.toThrow('compacted');
    return etcdctl.json(`get k --rev ${revision}`);
  }, 60_000);
  const stale = secrets.list({ limit: 1, version: old.version });
  await expect(stale).rejects.toMatchObject({ status: 410 });

  const hashes = await until(async () => {
    const { revision } = (await etcdctl.json('get k')).header;
    return etcdctl.json(`endpoint hashkv --rev ${revision} --command-timeout=30s`);
  }, 60_000);
  expect(hashes.map(({ HashKV }) => HashKV.hash)).toEqual(Array(3).fill(hashes[0].HashKV.hash));
  expect(await until(() => api.ask('GET', '/readyz'))).toBe('ok');

  // Here, since a server of their own would take long to start.
  expect(await applyManifests(api, 'shop')).toEqual([]);
}, 480_000);
