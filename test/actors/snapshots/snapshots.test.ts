import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
import { Snapshots } from '../../../actors/snapshots/snapshots.ts';
import { IDLE_TRANSFER_MS, MAX_BYTES_AHEAD } from '../../../actors/snapshots/source.ts';
import { StorageError } from '../../../actors/storage/errors.ts';
import { memoryBackend, StateStore } from '../../../actors/storage/state/state-store.ts';
import { checkpointAt, contentsOf, fill, newStore } from '../storage/state/fixtures.ts';

beforeEach(() => void vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] }));
afterEach(() => void vi.useRealTimers());

const ignore = () => {};
const logger = { debug: ignore, info: ignore, warn: ignore, error: ignore };

/** A source at slot 9 and an empty receiver. `route` gives the delay of each copy of a message. */
async function pair({ sourceCluster = 'blue', diskMs = 0, version = 2 } = {}) {
  const world = { route: (_message) => [1], trace: [], peers: [] };
  const clock = { now: Date.now, setTimeout, clearTimeout, defer: queueMicrotask };
  let lives = 0;
  for (const id of [0, 1]) {
    const identity = { clusterId: id === 0 ? sourceCluster : 'blue', id };
    const peer = { told: [], failures: [], slow: false, full: false };
    peer.backend = memoryBackend({
      async before() {
        if (peer.full) throw new Error('ENOSPC');
        if (peer.slow) await new Promise((resolve) => setTimeout(resolve, diskMs));
      },
    });
    const send = (to, address, message) => {
      if (address === 'executor') return void peer.told.push(message);
      world.trace.push(`${message.type} ${message.sequence}`);
      for (const delayMs of world.route(message)) {
        setTimeout(() => world.peers[to].actor.receive(message), delayMs);
      }
    };
    const start = (store) => {
      const fail = (error) => peer.failures.push(error);
      const random = () => ++lives / 100;
      peer.store = store;
      const links = () => [{ id: 1 - id, version }];
      peer.actor = new Snapshots({ identity, store, send, clock, random, fail, logger, links });
    };
    peer.restart = async () => {
      peer.actor.close();
      start((await StateStore.open(peer.backend)).store);
    };
    start(await newStore(peer.backend, identity));
    world.peers.push(peer);
  }
  const [source, receiver] = world.peers;
  fill(source.store, 30, 40_000);
  await source.store.save(checkpointAt(9));
  receiver.slow = diskMs > 0;
  const download = () => receiver.actor.receive({ type: 'download', source: 0 });
  return { world, source, receiver, download };
}

async function elapse(ms = 2 * IDLE_TRANSFER_MS) {
  await vi.advanceTimersByTimeAsync(ms);
  await setImmediate();
}

const downloaded = { type: 'downloaded', checkpoint: checkpointAt(9) };
const failed = { type: 'downloadFailed' };

test('a snapshot arrives whole through loss, repeats and reordering, under writes', async () => {
  const copies = fc.array(fc.integer({ min: 1, max: 700 }), { maxLength: 3 });
  await fc.assert(
    fc.asyncProperty(fc.infiniteStream(copies), fc.nat(400), async (routes, diskMs) => {
      const { world, source, receiver, download } = await pair({ diskMs });
      const expected = contentsOf(source.store);
      world.route = () => routes.next().value;
      download();
      for (let round = 10; receiver.told.length === 0; round++) {
        await elapse(300);
        if (!world.trace.includes('chunk 0')) continue;
        fill(source.store, 30, 5, round);
        await source.store.save(checkpointAt(round));
      }
      receiver.actor.receive({ type: 'install' });
      expect(contentsOf(receiver.store)).toEqual(expected);
      await elapse();
      expect(receiver.told).toEqual([downloaded]);
      expect([source.actor.sent, receiver.actor.installed]).toEqual([1, 1]);
      expect([...source.failures, ...receiver.failures]).toEqual([]);
      expect([receiver.backend.generations(), vi.getTimerCount()]).toEqual([[2], 0]);
    }),
    { seed: 1, numRuns: 15 },
  );
});

test('chunks are sent ahead of a slow disk, up to a bound', async () => {
  const { world, source, receiver, download } = await pair({ diskMs: 5000 });
  fill(source.store, 70, 200_000);
  await source.store.save(checkpointAt(10));
  let sentBytes = 0;
  world.route = ({ bytes }) => {
    sentBytes += bytes?.length ?? 0;
    return [1];
  };
  download();
  await elapse(4000);
  expect(sentBytes).toBeGreaterThanOrEqual(MAX_BYTES_AHEAD);
  expect(sentBytes).toBeLessThan(MAX_BYTES_AHEAD + 300_000);
  await elapse();
  expect(receiver.told).toEqual([{ ...downloaded, checkpoint: checkpointAt(10) }]);
});

test('a peer of version 1 is sent only the chunk that it asks for', async () => {
  const { world, receiver, download } = await pair({ diskMs: 5000, version: 1 });
  download();
  await elapse(4000);
  expect(world.trace).toEqual(['chunkRequest 0', 'chunk 0', 'chunkRequest 1', 'chunk 1']);
  await elapse();
  expect(receiver.told).toEqual([downloaded]);
});

const mishaps = {
  'the source falls silent': ({ world }) => {
    world.route = () => [];
  },
  'the source restarts': ({ source }) => source.restart(),
  'the source installs a snapshot': async ({ source: { store } }) => {
    const stager = store.stage();
    for await (const chunk of store.snapshot()) await stager.write(chunk);
    store.install(stager);
  },
  'a chunk is damaged': ({ world }) => {
    world.route = ({ bytes }) => {
      if (bytes) bytes[50] ^= 1;
      return [1];
    };
  },
  'it is discarded': ({ receiver }) => receiver.actor.receive({ type: 'discard' }),
};

test.each(Object.keys(mishaps))('a download fails once if %s, and the next works', async (name) => {
  // One chunk at a time, so that the mishap comes in the middle.
  const scene = await pair({ version: 1 });
  const { world, source, receiver, download } = scene;
  download();
  await elapse(5);
  expect(receiver.backend.generations()).toEqual([1, 2]);
  await mishaps[name](scene);
  await elapse();
  expect([receiver.told, receiver.backend.generations()]).toEqual([[failed], [1]]);
  expect(vi.getTimerCount()).toBe(0);
  world.route = () => [1];
  download();
  await elapse();
  receiver.actor.receive({ type: 'install' });
  expect(receiver.told).toEqual([failed, downloaded]);
  expect(contentsOf(receiver.store)).toEqual(contentsOf(source.store));
  expect([...source.failures, ...receiver.failures]).toEqual([]);
});

test("another cluster's snapshot is refused", async () => {
  const { receiver, download } = await pair({ sourceCluster: 'red' });
  download();
  await elapse();
  expect([receiver.told, receiver.backend.generations()]).toEqual([[failed], [1]]);
});

test('a receiver that crashes part way starts from its old state and tries again', async () => {
  const { source, receiver, download } = await pair({ version: 1 });
  download();
  await elapse(5);
  await receiver.restart();
  expect([receiver.store.size, receiver.backend.generations()]).toEqual([0, [1]]);
  download();
  await elapse();
  receiver.actor.receive({ type: 'install' });
  expect(receiver.told).toEqual([downloaded]);
  expect(contentsOf(receiver.store)).toEqual(contentsOf(source.store));
});

test('a second download replaces the first, whose late requests do no harm', async () => {
  const { world, receiver, download } = await pair({ version: 1 });
  world.route = ({ sequence }) => (sequence === 0 ? [1, 8] : [1]);
  download();
  await elapse(3);
  download();
  await elapse();
  expect(receiver.told).toEqual([failed, downloaded]);
  receiver.actor.receive({ type: 'discard' });
  await elapse();
  expect([receiver.store.size, receiver.backend.generations()]).toEqual([0, [1]]);
  expect(() => receiver.actor.receive({ type: 'install' })).toThrow('invariant');
});

test('a full disk stops the receiver', async () => {
  const { receiver, download } = await pair({ version: 1 });
  download();
  await elapse(5);
  receiver.full = true;
  await elapse();
  expect(receiver.told).toEqual([]);
  expect(receiver.failures).toEqual([expect.any(StorageError)]);
});

test('a long chunk is repeated if it is lost, but not at each request while it is on its way', async () => {
  vi.useRealTimers();
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout', 'Date'] });
  for (const isLost of [false, true]) {
    const { world, source, receiver, download } = await pair();
    source.store.put('long', new Uint8Array(5 * 2 ** 20));
    await source.store.save(checkpointAt(9));
    let copies = 0;
    world.route = ({ bytes }) => {
      if (!(bytes?.length > 2 ** 20)) return [1];
      return ++copies === 1 && isLost ? [] : [isLost ? 1 : 1200];
    };
    download();
    await elapse();
    expect([receiver.told, copies]).toEqual([[downloaded], isLost ? 2 : 1]);
  }
});
