/** The unusual requests that docs/reference/etcd.md lists, with etcd's answer and ours. */
import { expect, test } from 'vitest';
import { startCluster } from '../cluster/harness.ts';
import { grpcAt, post } from '../runtime/protocols/etcd/client.ts';
import { startEtcd } from './harness.ts';

const COMPACTED = '11 etcdserver: mvcc: required revision has been compacted';

async function answersAt(endpoint: string) {
  const { ask, open } = grpcAt(endpoint);
  const isAccepted = async (name, request) => typeof (await ask(name, request)) !== 'string';
  const only = async (step) => {
    const response = await ask('KV/Txn', { success: [step] });
    return response.responses?.[0] ?? response;
  };
  /** The responses to a new watch, and the stream for more. */
  async function watch(createRequest, count: number) {
    const stream = open('Watch/Watch');
    stream.send({ createRequest });
    return { stream, responses: await stream.first(count) };
  }

  const compactsToZero = await isAccepted('KV/Compact', { revision: 0 });
  for (const [key, value] of ['a3', 'b2', 'c1', 'a4']) {
    await ask('KV/Put', { key, value: Buffer.from(value) });
  }
  const sorted = await ask('KV/Range', { key: 'a', rangeEnd: 'z', sortTarget: 'VALUE', limit: 1 });
  await ask('KV/Compact', { revision: 5, physical: true });
  const negative = await only({ requestRange: { key: 'a', revision: -5 } });
  const [created, { events }] = (await watch({ key: 'a', startRevision: 5, prevKv: true }, 2))
    .responses;
  const { stream } = await watch({ key: 'a', startRevision: 2, watchId: 9 }, 2);
  stream.send({ createRequest: { key: 'a', watchId: 9 } });
  const lease = { ID: 1, TTL: 100 };
  await post(endpoint, 'lease/grant', lease);

  return {
    compactsToZero,
    firstByValue: sorted.kvs[0].key,
    negative: negative.responseRange?.count ?? negative,
    nestedRevision: (await only({ requestTxn: {} })).responseTxn.header.revision,
    createdAt: created.header.revision,
    previousAtCompaction: events[0].prevKv?.modRevision,
    isIdFree: !(await stream.first(3))[2].canceled,
    unknownEnum: (await post(endpoint, 'kv/range', { key: 'YQ==', sort_order: 9 })).status,
    takesHash: await isAccepted('Auth/UserAdd', { name: 'ann', hashedPassword: 'JDJhJDEwJA==' }),
    // This one is the same, though its name suggests 412.
    failedPrecondition: (await post(endpoint, 'lease/grant', lease)).status,
  };
}

test('etcd and Quorate differ as the manual says', async () => {
  const [etcd, cluster] = await Promise.all([
    startEtcd(),
    startCluster(1, { durability: 'memory' }),
  ]);
  expect(await answersAt(etcd)).toEqual({
    compactsToZero: true,
    firstByValue: 'b',
    negative: COMPACTED,
    nestedRevision: undefined,
    createdAt: 5,
    previousAtCompaction: undefined,
    isIdFree: false,
    unknownEnum: 200,
    takesHash: true,
    failedPrecondition: 400,
  });
  expect(await answersAt(cluster.endpoint(0))).toEqual({
    compactsToZero: false,
    firstByValue: 'c',
    negative: 1,
    nestedRevision: 5,
    createdAt: 4,
    previousAtCompaction: 2,
    isIdFree: true,
    unknownEnum: 400,
    takesHash: false,
    failedPrecondition: 400,
  });
});
