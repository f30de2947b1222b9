/** The same requests go to a real etcd and to a follower of Quorate. DIFFERENTIAL_SEED picks others. */
import { deepStrictEqual } from 'node:assert';
import { inspect } from 'node:util';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { jsonOf } from '../../runtime/protocols/etcd/json/codec.ts';
import { METHODS } from '../../runtime/protocols/etcd/services/methods.ts';
import { startCluster, until } from '../cluster/harness.ts';
import { grpcAt, post } from '../runtime/protocols/etcd/client.ts';
import { startEtcd } from './harness.ts';
import { requestsAround } from './requests.ts';

const SEED = Number(process.env.DIFFERENTIAL_SEED ?? 1);
const ROUNDS = 15;
const CALLS_PER_ROUND = 100;
const WATCHES_PER_ROUND = 3;

/** Drops what rightly differs, and orders the lists that have no order. */
function comparable(value, name = '') {
  if (Array.isArray(value)) {
    const items = value.map((item) => comparable(item));
    return ['keys', 'leases'].includes(name) ? items.map((item) => inspect(item)).sort() : items;
  }
  if (typeof value !== 'object' || value instanceof Uint8Array) return value;
  if (name === 'header') return value.revision;
  const fields = { ...value };
  // Patroni reads this copy of the message. Debian's build has a newer JSON gateway, which lacks it.
  if (fields.error === fields.message) delete fields.error;
  // etcd gives a nested transaction no revision.
  if (/^response_?txn$/i.test(name)) delete fields.header;
  if (fields.grantedTTL) fields.TTL = fields.TTL > 800 && fields.TTL <= 1000;
  return Object.fromEntries(
    Object.entries(fields).map(([name, each]) => [name, comparable(each, name)]),
  );
}

function serverAt(endpoint) {
  const grpc = grpcAt(endpoint);
  const watch = grpc.open('Watch/Watch');
  async function askJson(name, request) {
    const method = METHODS.find((each) => each.name === name);
    const response = await post(endpoint, method.routes[0], jsonOf(method.request, request));
    return { status: response.status, ...(await response.json()) };
  }
  /** What each watch has been told, however it was batched. */
  function stories() {
    const told = {};
    for (const { header, watchId = 0, events, ...news } of watch.responses) {
      if (!events && Object.keys(news).length === 0) continue;
      told[watchId] = [...(told[watchId] ?? []), ...(events ?? [news])];
    }
    return told;
  }
  return { grpc: grpc.ask, json: askJson, watch, stories };
}

test(`results, errors and events are those of etcd, with seed ${SEED}`, async () => {
  const [endpoint, cluster] = await Promise.all([
    startEtcd(),
    startCluster(3, { durability: 'memory' }),
  ]);
  const leader = await cluster.leader();
  const etcd = serverAt(endpoint);
  const quorate = serverAt(cluster.endpoint(cluster.seats.find((seat) => seat !== leader)));
  const errors = new Set();

  async function both(transport, name, request) {
    const [theirs, ours] = await Promise.all(
      [etcd, quorate].map((each) => each[transport](name, request)),
    );
    expect(comparable(ours), `${transport} ${name} ${inspect(request, { depth: null })}`).toEqual(
      comparable(theirs),
    );
    if (typeof theirs === 'string') errors.add(theirs);
    return theirs;
  }
  const revisionNow = async () => (await both('grpc', 'KV/Range', { key: 'a' })).header.revision;
  /** Watches lag, so they get time to agree. What comes later is seen by the next comparison. */
  const compareWatches = () =>
    vi.waitFor(() => deepStrictEqual(quorate.stories(), etcd.stories()), 20_000);
  async function tellWatches(request) {
    const answers = ({ watch }) =>
      watch.responses.filter(
        ({ created, canceled, compactRevision }) => created || (canceled && !compactRevision),
      ).length;
    const before = answers(etcd);
    for (const { watch } of [etcd, quorate]) watch.send(request);
    await until(() => answers(etcd) > before && answers(quorate) > before);
    await compareWatches();
  }

  let compacted = 0;
  for (let round = 0; round < ROUNDS; round++) {
    const seed = SEED * 1000 + round;
    const { call, watch } = requestsAround(await revisionNow());
    for (const createRequest of fc.sample(watch, { seed, numRuns: WATCHES_PER_ROUND })) {
      // At the compact revision itself, etcd loses previous entries, and early releases lose deletes.
      if (createRequest.startRevision === compacted) createRequest.startRevision++;
      // etcd keeps the id of a compacted watch until its client cancels it.
      if (etcd.stories()[createRequest.watchId]?.at(-1).compactRevision) continue;
      await tellWatches({ createRequest });
    }
    for (const [at, { name, request }] of fc
      .sample(call, { seed, numRuns: CALLS_PER_ROUND })
      .entries()) {
      await both(at % 3 === 0 ? 'json' : 'grpc', name, request);
    }
    await compareWatches();
    const open = Object.entries(etcd.stories()).filter(([, told]) => !told.at(-1).canceled);
    if (open.length > 6) await tellWatches({ cancelRequest: { watchId: Number(open[0][0]) } });
    const now = await revisionNow();
    for (const revision of [now + 1, now - 10, now - 10])
      await both('grpc', 'KV/Compact', { revision, physical: true });
    compacted = now - 10;
  }
  await compareWatches();

  // The comparison is worth only as much as the requests reached.
  const told = Object.values(quorate.stories()).flat();
  expect(told.filter(({ kv }) => kv).length).toBeGreaterThan(300);
  expect(told.some(({ compactRevision }) => compactRevision)).toBe(true);
  expect(errors.size, [...errors].join('\n')).toBeGreaterThanOrEqual(11);
});
