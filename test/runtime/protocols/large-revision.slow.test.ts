import { expect, test, vi } from 'vitest';
import { until } from '../../cluster/harness.ts';
import { collect, keysOf, startPeer } from '../client/harness.ts';
import { base64, grpcAt, post } from './etcd/client.ts';

const KEYS = Array.from({ length: 200 }, (_, i) => `d/${100 + i}`);
const VALUE = Buffer.alloc(40_000, 'v');
const RANGE = { key: 'd/', rangeEnd: 'd0' };

/** The put after the delete compacts it away before any watcher has been served. */
async function filledPeer() {
  const peer = await startPeer();
  const apply = (body) => peer.run({ kind: 'command', body }).result;
  apply({ op: 'configure', historyBytes: 100_000 });
  for (const key of KEYS) apply({ op: 'put', key, value: VALUE });
  function remove() {
    const { revision } = apply({ op: 'delete', key: 'd/', end: 'd0' });
    apply({ op: 'put', key: 'd/after' });
    return revision;
  }
  return { peer, remove };
}

test('over gRPC a large revision is one response, or fragments with nothing between', async () => {
  const { peer, remove } = await filledPeer();
  const call = grpcAt(peer.endpoint).open('Watch/Watch');
  const options = [{}, { fragment: true }, { filters: ['NODELETE'] }];
  const create = (more, i) => ({
    createRequest: { ...RANGE, prevKv: true, watchId: i + 1, ...more },
  });
  call.send(...options.map(create));
  await call.first(3);
  const revision = remove();
  const isLast = ({ events }) => events?.[0].kv.key === 'd/after';
  await until(() => call.responses.filter(isLast).length === 3);

  const large = call.responses.slice(3).filter((each) => !isLast(each));
  const [whole, ...fragments] = large;
  const keysIn = ({ events }) => events.map(({ kv }) => kv.key);
  expect([whole.watchId, whole.header.revision, keysIn(whole)]).toEqual([1, revision, KEYS]);
  expect(whole.events.every(({ prevKv }) => VALUE.equals(prevKv.value))).toBe(true);
  expect(fragments.flatMap(keysIn)).toEqual(KEYS);
  expect(fragments.length).toBeGreaterThan(10);
  const start = call.responses.indexOf(fragments[0]);
  for (const [i, each] of fragments.entries()) {
    expect([each.watchId, !!each.fragment]).toEqual([2, i < fragments.length - 1]);
    expect(call.responses[start + i]).toBe(each);
  }
  await expect.poll(() => peer.budget.unread.usedBytes).toBe(0);
});

test('over JSON it is one line', async () => {
  const { peer, remove } = await filledPeer();
  const create_request = { key: base64('d/'), range_end: base64('d0') };
  const response = await post(peer.endpoint, 'watch', { create_request });
  remove();
  let text = '';
  for await (const piece of response.body) {
    text += Buffer.from(piece);
    if (text.split('\n').length > 3) break;
  }
  const keysIn = (line) => JSON.parse(line).result.events?.map(({ kv }) => atob(kv.key));
  expect(text.trim().split('\n').map(keysIn)).toEqual([undefined, KEYS, ['d/after']]);
});

test('the native client gets all of it, and goes on', async () => {
  const { peer, remove } = await filledPeer();
  const db = await peer.connect();
  const watching = vi.spyOn(peer.watches, 'watch');
  const events = collect(await db.watch({ prefix: 'd/' }, { previous: true }), KEYS.length + 1);
  await until(() => watching.mock.calls.length > 0);
  remove();
  expect(keysOf(await events)).toEqual([...KEYS, 'd/after']);
});
