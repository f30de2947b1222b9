import { once } from 'node:events';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { sign, TRUSTED } from '../../../../machines/state/auth/caller.ts';
import { KvError } from '../../../../machines/state/kv/errors.ts';
import { jsonOf } from '../../../../runtime/protocols/etcd/json/codec.ts';
import { layoutOf } from '../../../../runtime/protocols/etcd/schema.ts';
import { txnOf, txnResponse } from '../../../../runtime/protocols/etcd/services/kv-translate.ts';
import { HASH } from '../../../machines/state/auth/replica.ts';
import { ALL, openKv, outcome } from '../../../machines/state/kv/harness.ts';
import { startPeer } from '../../client/harness.ts';
import { grpcAt, post } from './client.ts';

const MiB = 2 ** 20;
const [REQUEST, RESPONSE] = [layoutOf('TxnRequest'), layoutOf('TxnResponse')];
const EVERY_KEY = { key: '\0', rangeEnd: '\0' };
const LEASES = [5, -1, 2 ** 52 + 1, 2n ** 62n + 3n, -(2n ** 63n)];

async function start(level = 2) {
  const peer = await startPeer();
  peer.kv.store.upgrade(level);
  peer.status = { ...peer.status, featureLevel: level };
  const fill = (count, bytes = MiB) => {
    for (let n = 0; n < count; n++) {
      peer.kv.apply({ op: 'put', key: `k${n}`, value: new Uint8Array(bytes) });
    }
  };
  return { peer, fill, grpc: grpcAt(peer.endpoint) };
}

const key = fc.constantFrom(...'abcdef');
const rangeEnd = fc.constantFrom('', 'd', '\0');
const range = fc.record(
  {
    key,
    rangeEnd,
    limit: fc.nat(3),
    revision: fc.nat(4),
    keysOnly: fc.boolean(),
    countOnly: fc.boolean(),
    sortTarget: fc.constantFrom('KEY', 'MOD', 'VALUE'),
    sortOrder: fc.constantFrom('ASCEND', 'DESCEND'),
    minModRevision: fc.nat(9),
  },
  { requiredKeys: ['key', 'rangeEnd'] },
);
const put = fc.record({
  key,
  value: fc.constantFrom(0, 3, 200).map((length) => Buffer.alloc(length, 'xyz')),
  lease: fc.constantFrom(0, ...LEASES),
  prevKv: fc.boolean(),
});
const leaf = fc.oneof(
  fc.record({ requestRange: range }),
  fc.record({ requestPut: put }),
  fc.record({ requestDeleteRange: fc.record({ key, rangeEnd, prevKv: fc.boolean() }) }),
);
const txnWith = (step) =>
  fc.record({
    compare: fc.array(fc.record({ key, result: fc.constant('GREATER') }), { maxLength: 1 }),
    success: fc.array(step, { maxLength: 4 }),
    failure: fc.array(step, { maxLength: 4 }),
  });
const txn = txnWith(fc.oneof(leaf, leaf, fc.record({ requestTxn: txnWith(leaf) })));

test('an outlined transaction has the result and the effect of a plain one, in both formats', async () => {
  const { peer, grpc } = await start();
  const model = await openKv();
  model.store.upgrade(2);
  for (const kv of [model, peer.kv]) {
    for (const id of LEASES) kv.apply({ op: 'grant', id, ttlSeconds: 60 });
    for (const name of 'abc') kv.put(name, name);
  }
  const tooLarge = { ok: false, code: 'rejected', cause: new KvError('result-too-large', '') };
  peer.decide = (request) => request.done(request.body.op === 'txn' ? tooLarge : peer.run(request));

  let answered = 0;
  for (const [index, request] of fc.sample(txn, 120).entries()) {
    const result = outcome(() => model.apply(txnOf(request)));
    if (typeof result === 'string') continue;
    const { header, ...expected } = jsonOf(RESPONSE, txnResponse({}, result));
    const json =
      index % 2
        ? await (await post(peer.endpoint, 'kv/txn', jsonOf(REQUEST, request))).json()
        : jsonOf(RESPONSE, await grpc.ask('KV/Txn', request));
    expect(json, JSON.stringify(jsonOf(REQUEST, request))).toEqual({
      ...expected,
      header: expect.objectContaining({ revision: String(result.revision) }),
    });
    answered++;
  }
  expect(answered).toBeGreaterThan(40);
  expect(peer.kv.query({ op: 'hash' })).toEqual(model.query({ op: 'hash' }));
  await vi.waitUntil(() => peer.budget.reading.usedBytes + peer.budget.unread.usedBytes === 0);
});

test('a large delete returns its entries, though they are compacted before they are read', async () => {
  const { peer, fill, grpc } = await start();
  fill(18);
  peer.decide = (request) => {
    request.done(peer.run(request));
    if (request.body.op !== 'outline') return;
    peer.kv.put('k3', 'again');
    peer.kv.apply({ op: 'compact', revision: peer.kv.put('z').revision });
  };
  const { deleted, prevKvs } = await grpc.ask('KV/DeleteRange', { ...EVERY_KEY, prevKv: true });
  expect([deleted, prevKvs.map(({ value }) => value.length)]).toEqual([18, Array(18).fill(MiB)]);
});

test('at level 1 a large read is served, and a large write is refused with no effect', async () => {
  const { peer, fill, grpc } = await start(1);
  fill(1);
  const success = Array(17).fill({ requestRange: { key: 'k0' } });
  expect((await grpc.ask('KV/Txn', { success })).responses).toHaveLength(17);
  const writing = { success: [{ requestPut: { key: 'a' } }, ...success] };
  expect(await grpc.ask('KV/Txn', writing)).toMatch(/^3 .*would exceed/);
  expect(peer.kv.refusal({ op: 'outline', success: [{ op: 'put', key: 'a' }] })).toBe(
    'bad-request',
  );
  expect(peer.kv.get('a')).toBeUndefined();
});

test('a response may take nearly 2 GiB, and no more', async () => {
  const { peer, fill, grpc } = await start();
  fill(16, MiB - 32);
  const success = Array(128).fill({ requestRange: EVERY_KEY });
  const call = grpc.open('KV/Txn');
  call.send({ success });
  const [first] = await once(call.stream, 'data');
  call.stream.destroy();
  expect(2 ** 31 - first.readUInt32BE(1)).toSatisfy((spare) => spare > 0 && spare < 32 * 1024);

  fill(1, MiB + 300);
  expect(await grpc.ask('KV/Txn', { success })).toMatch(/^8 quorate: .*2 GiB/);
  const json = await post(peer.endpoint, 'kv/txn', jsonOf(REQUEST, { success }));
  expect((await json.json()).message).toMatch(/2 GiB/);
  peer.kv.apply({ op: 'configure', maxTxnOps: 129 });
  const writing = { success: [...success, { requestPut: { key: 'z' } }] };
  expect(await grpc.ask('KV/Txn', writing)).toMatch(/2 GiB.*write itself was made/);
});

test('an outline that would compact what it reads is refused, and one needs permission', async () => {
  const { peer, fill } = await start();
  fill(2, 1000);
  peer.kv.apply({ op: 'configure', historyBytes: 500 });
  const success = [
    { op: 'range', ...ALL, revision: 2 },
    { op: 'put', key: 'k0' },
  ];
  expect(peer.kv.refusal({ op: 'outline', success })).toBe('compacted');
  expect(peer.kv.get('k0').version).toBe(1);

  const run = (body, caller) => peer.run({ kind: 'command', body: sign(body, caller) });
  for (const user of ['root', 'alice']) run({ op: 'addUser', user, hash: HASH }, TRUSTED);
  run({ op: 'grantRole', user: 'root', role: 'root' }, TRUSTED);
  run({ op: 'enableAuth' }, TRUSTED);
  const read = { op: 'outline', failure: [{ op: 'range', key: 'k0' }] };
  expect(run(read, { user: 'alice' }).cause.code).toBe('permission-denied');
  expect(run({ op: 'outline' }, { user: 'alice' }).ok).toBe(true);
});
