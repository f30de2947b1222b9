import { constants } from 'node:http2';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Allowance } from '../../../../runtime/protocols/budget.ts';
import { PROGRESS_INTERVAL_MS } from '../../../../runtime/protocols/etcd/services/watch.ts';
import { until } from '../../../cluster/harness.ts';
import { startPeer } from '../../client/harness.ts';
import { grpcAt, post } from './client.ts';

const KiB = 1024;
const ALL = { key: '\0', rangeEnd: '\0' };

async function start(options?) {
  const peer = await startPeer(options);
  const apply = (body) => peer.run({ kind: 'command', body });
  const put = (key, bytes = 1) => apply({ op: 'put', key, value: Buffer.alloc(bytes, key) });
  return { peer, apply, put, grpc: grpcAt(peer.endpoint) };
}

const keysOf = ({ kvs }) => kvs.map(({ key }) => key).join('');

test('a large range is read in pages at one revision, whatever is written and compacted', async () => {
  const { peer, apply, put, grpc } = await start();
  const fill = () => [...'abcdefg'].map((key) => put(key, 300 * KiB));
  peer.decide = (request) => {
    request.done(peer.run(request));
    apply({ op: 'delete', key: 'c', end: 'f' });
    put('h');
    if (request.body.revision) apply({ op: 'compact', revision: peer.watches.revision });
  };
  const { revision } = fill().at(-1).result;
  const whole = await grpc.ask('KV/Range', ALL);
  expect([keysOf(whole), whole.count, whole.more, whole.header.revision]).toEqual([
    'abcdefg',
    7,
    undefined,
    revision,
  ]);
  const part = await grpc.ask('KV/Range', { ...ALL, revision, limit: 5, sortOrder: 'DESCEND' });
  expect([keysOf(part), part.count, part.more]).toEqual(['gfedc', 7, true]);
});

test('a sorted range has no bound, nor has one in a transaction that writes', async () => {
  const { peer, put, grpc } = await start();
  peer.kv.store.upgrade(2);
  for (const key of 'ebadc') put(key, 1400 * KiB);
  const sorted = { ...ALL, sortTarget: 'MOD' };
  expect(keysOf(await grpc.ask('KV/Range', sorted))).toBe('ebadc');
  for (const key of 'fghijkl') put(key, 1400 * KiB);
  const success = [{ requestPut: { key: 'z' } }, { requestRange: ALL }];
  expect(keysOf(await grpc.ask('KV/Range', sorted))).toBe('ebadcfghijkl');
  const { responses } = await grpc.ask('KV/Txn', { success });
  expect([keysOf(responses[1].responseRange), peer.watches.revision]).toEqual([
    'abcdefghijklz',
    14,
  ]);
});

test('long ranges take turns, short ones pass them, and one that leaves gives its turn up', async () => {
  const reading = new Allowance(1);
  const { peer, put, grpc } = await start({ budget: { reading } });
  for (const key of 'abcd') put(key, 300 * KiB);
  const deaf = grpcAt(peer.endpoint).open('KV/Range');
  deaf.stream.pause();
  deaf.send(ALL);
  await until(() => peer.budget.unread.usedBytes > 0);
  const share = reading.usedBytes;
  const lists = Array.from({ length: 4 }, () => grpc.ask('KV/Range', ALL));
  const json = post(peer.endpoint, 'kv/range', { key: 'AA==', range_end: 'AA==', limit: 3 });
  expect(keysOf(await grpc.ask('KV/Range', { ...ALL, key: 'd' }))).toBe('d');
  expect(reading.usedBytes).toBe(share);
  deaf.stream.close(constants.NGHTTP2_CANCEL);
  expect((await Promise.all(lists)).map(keysOf)).toEqual(Array(4).fill('abcd'));
  expect(await (await json).json()).toMatchObject({ kvs: { length: 3 }, count: '4', more: true });
  await until(() => reading.usedBytes + peer.budget.pending.usedBytes === 0);
});

test('progress follows every event before it, and never falls', async () => {
  const { put, grpc } = await start();
  for (let n = 0; n < 40; n++) put('busy', 20 * KiB);
  const watch = grpc.open('Watch/Watch');
  watch.send(
    { createRequest: { key: 'busy', startRevision: 2 } },
    { createRequest: { key: 'quiet', startRevision: 2 } },
  );
  for (let n = 0; n < 40; n++) {
    put('busy', 20 * KiB);
    watch.send({ progressRequest: {} });
    await new Promise(setImmediate);
  }
  await until(() =>
    watch.responses.some(({ watchId, header }) => watchId === -1 && header.revision === 81),
  );
  let seen = 1;
  for (const { watchId = 0, header, events = [] } of watch.responses) {
    for (const { kv } of events) expect(kv.modRevision).toBe(++seen);
    if (watchId !== 1) expect(header.revision).toBe(seen);
  }
  expect(seen).toBe(81);
});

test('a quiet watch is told its progress, but not by a peer that is behind its start', async () => {
  vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] });
  onTestFinished(() => void vi.useRealTimers());
  const { put, grpc } = await start();
  const watch = grpc.open('Watch/Watch');
  const create = (options) => ({ createRequest: { key: 'quiet', ...options } });
  watch.send(
    create({ progressNotify: true, startRevision: 4 }),
    create({}),
    create({ progressNotify: true }),
    { progressRequest: {} },
  );
  const summary = async (count) =>
    (await watch.first(count))
      .map(({ watchId = 0, header }) => `${watchId}@${header.revision}`)
      .join(' ');
  expect(await summary(3)).toBe('0@1 1@1 2@1');
  put('other');
  vi.advanceTimersByTime(PROGRESS_INTERVAL_MS);
  expect(await summary(4)).toBe('0@1 1@1 2@1 2@2');
  put('other');
  vi.advanceTimersByTime(PROGRESS_INTERVAL_MS);
  expect(await summary(7)).toBe('0@1 1@1 2@1 2@2 0@3 2@3 -1@3');
});

test('a long revision comes in fragments only to a watch that asks for them', async () => {
  const { apply, put, grpc } = await start();
  for (const key of 'abc') put(key, 300 * KiB);
  apply({ op: 'delete', key: 'a', end: 'z' });
  const watch = grpc.open('Watch/Watch');
  const options = { ...ALL, startRevision: 5, prevKv: true };
  watch.send({ createRequest: { ...options, fragment: true } }, { createRequest: options });
  const parts = (await watch.first(6)).filter(({ events }) => events);
  expect(
    parts.map(({ watchId = 0, events, fragment = false }) => [watchId, events.length, fragment]),
  ).toEqual([
    [0, 1, true],
    [0, 1, true],
    [0, 1, false],
    [1, 3, false],
  ]);
});

test('a watch that is not read keeps only its place, and learns when history has left it', async () => {
  const { peer, apply, put, grpc } = await start();
  const watch = grpc.open('Watch/Watch');
  watch.send({ createRequest: { key: 'k' } });
  await watch.first(1);
  watch.stream.pause();
  for (let n = 0; n < 40; n++) {
    put('k', 100 * KiB);
    await new Promise(setImmediate);
  }
  expect(peer.budget.unread.usedBytes).toBeLessThan(700 * KiB);
  apply({ op: 'compact', revision: 41 });
  watch.stream.resume();
  const last = await until(() => watch.responses.find(({ canceled }) => canceled));
  expect(last.compactRevision).toBe(41);
  const revisions = watch.responses.flatMap(({ events = [] }) =>
    events.map(({ kv }) => kv.modRevision),
  );
  expect(revisions[0]).toBe(2);
  expect(revisions).toEqual(revisions.map((_, at) => at + 2));
});

test('only a stream that requires a leader is ended for want of one', async () => {
  const { peer, put, grpc } = await start({ budget: { patienceMs: 50 } });
  const [strict, lenient] = [{ hasleader: 'true' }, {}].map((metadata) =>
    grpc.open('Watch/Watch', metadata),
  );
  for (const watch of [strict, lenient]) watch.send({ createRequest: { key: 'k' } });
  await Promise.all([strict.first(1), lenient.first(1)]);
  peer.watches.setLeadership(false);
  expect(await strict.status).toBe('14 etcdserver: no leader');
  expect(await grpc.ask('KV/Range', ALL, { hasleader: 'true' })).toBe('14 etcdserver: no leader');
  put('k');
  expect((await lenient.first(2))[1].events).toHaveLength(1);
});

test('a stream of keep-alives is answered in full before it ends', async () => {
  const { grpc } = await start();
  const ID = 2n ** 63n - 1n;
  await grpc.ask('Lease/LeaseGrant', { ID, TTL: 7 });
  const stream = grpc.open('Lease/LeaseKeepAlive');
  stream.send(...Array(300).fill({ ID }), { ID: 5 });
  stream.stream.end();
  expect(await stream.status).toBe('0');
  expect(stream.responses.map(({ ID, TTL }) => [ID, TTL])).toEqual([
    ...Array(300).fill([ID, 7]),
    [5, undefined],
  ]);
});

test("the quota's alarm lasts as long as the store is full", async () => {
  const { apply, put, grpc } = await start();
  apply({ op: 'configure', quotaBytes: 1000 });
  put('k', 940);
  expect(await grpc.ask('KV/Put', { key: 'more' })).toBe(
    '8 etcdserver: mvcc: database space exceeded',
  );
  expect((await grpc.ask('Maintenance/Alarm')).alarms).toEqual([
    { memberID: 0x100000, alarm: 'NOSPACE' },
  ]);
  expect((await grpc.ask('Maintenance/Status')).errors).toEqual([
    expect.stringContaining('NOSPACE'),
  ]);
  expect(await grpc.ask('Maintenance/Alarm', { action: 'DEACTIVATE', alarm: 'NOSPACE' })).toMatch(
    /^12 /,
  );
  await grpc.ask('KV/DeleteRange', ALL);
  expect((await grpc.ask('Maintenance/Alarm')).alarms).toBeUndefined();
});

test('a peer lists one whose state differs from its own as corrupt', async () => {
  const { peer, grpc } = await start();
  const membership = { members: [{ id: 0 }, { id: 1 }] };
  peer.status = { ...peer.status, membership, alarms: [{ type: 'diverged', peer: 1 }] };
  expect((await grpc.ask('Maintenance/Alarm')).alarms).toEqual([
    { memberID: 0x100001, alarm: 'CORRUPT' },
  ]);
  expect((await grpc.ask('Maintenance/Alarm', { alarm: 'NOSPACE' })).alarms).toBeUndefined();
});

test.each([
  ['http', {}],
  ['https', { peerCertFile: 'peer.pem' }],
])(
  "a member's peer URL is %s by the peers' TLS, and not by the client's",
  async (scheme, settings) => {
    const { peer, grpc } = await start({ settings });
    const { members } = await grpc.ask('Cluster/MemberList');
    const [{ address }] = peer.status.membership.members;
    expect(members[0].peerURLs).toEqual([`${scheme}://${address}`]);
    expect(members[0].clientURLs[0]).toMatch(/^http:/);
  },
);

test('a peer URL that cannot be one is refused before the cluster is asked', async () => {
  const { grpc } = await start();
  for (const url of ['a:1', 'http://0.0.0.0:1', `http://${'a'.repeat(300)}:1`]) {
    expect(await grpc.ask('Cluster/MemberAdd', { peerURLs: [url] })).toBe(
      '3 etcdserver: given member URLs are invalid',
    );
  }
});

test('a watch from a negative revision is refused as compacted', async () => {
  const { grpc } = await start();
  const watch = grpc.open('Watch/Watch');
  watch.send({ createRequest: { key: 'a', startRevision: -1 } });
  const cancelReason = 'etcdserver: mvcc: required revision has been compacted';
  expect(await watch.first(1)).toMatchObject([{ watchId: -1, canceled: true, cancelReason }]);
});

test('watches that share their events each get them in the form that they asked for', async () => {
  const peer = await startPeer();
  const grpc = grpcAt(peer.endpoint);
  await grpc.ask('KV/Put', { key: 'k' });
  const forms = [{}, { prevKv: true }, { filters: ['NOPUT'] }, {}, { filters: ['NODELETE'] }];
  const watch = grpc.open('Watch/Watch');
  watch.send(...forms.map((form) => ({ createRequest: { key: 'k', ...form } })));
  await watch.first(forms.length);
  const json = await post(peer.endpoint, 'watch', { create_request: { key: 'aw==' } });
  for (const op of ['put', 'delete']) peer.run({ kind: 'command', body: { op, key: 'k' } });

  const responses = (await watch.first(2 * forms.length)).slice(forms.length);
  const told = responses.map(({ watchId = 0, events }) =>
    [watchId, ...events.map(({ type = 'PUT', prevKv }) => type + (prevKv ? '+' : ''))].join(' '),
  );
  expect(told.sort()).toEqual([
    '0 PUT DELETE',
    '1 PUT+ DELETE+',
    '2 DELETE',
    '3 PUT DELETE',
    '4 PUT',
  ]);
  let text = '';
  for await (const chunk of json.body) {
    text += Buffer.from(chunk);
    if (text.split('\n').length > 2) break;
  }
  expect(JSON.parse(text.split('\n')[1]).result.events).toMatchObject([
    { kv: { key: 'aw==' } },
    { type: 'DELETE' },
  ]);
});
