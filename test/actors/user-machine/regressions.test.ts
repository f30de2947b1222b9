import { expect, onTestFinished, test, vi } from 'vitest';
import { OVERLOADED } from '../../../actors/gateway/failures.ts';
import { Feeds } from '../../../runtime/protocols/native/feeds.ts';
import { EPOCH_MS, simulated } from './cluster.ts';

const HOUR_MS = 3_600_000;
/** No command can hold such a text, but a machine can make one. */
const marked = (text) => text.replace('BOM', '\ufeff');

async function start() {
  /** In the simulator's own time, and on the first peer to get there. */
  const [setAt, firedAt] = [new Map(), new Map()];
  const runs = [];
  const work = (input, context) =>
    new Promise((resolve, reject) => runs.push({ input, ...context, resolve, reject }));
  const it = await simulated({
    apply([method, ...args], store) {
      if (!setAt.has(args[0])) setAt.set(args[0], it.cluster.nowMs);
      return store[method](...args.map((arg, at) => (at === 0 ? marked(arg) : arg)));
    },
    onTimer({ id, data }) {
      if (data) throw new Error(marked(data));
      if (!firedAt.has(id)) firedAt.set(id, it.cluster.nowMs);
    },
    onEffect({ value, error }, store) {
      store.put('heard', [...(store.get('heard') ?? []), value ?? error.message]);
    },
    query: (_, store) => store.get('heard') ?? [],
    effects: { work },
  });
  const { cluster } = it;
  return {
    ...it,
    runs,
    followers: () => cluster.peers.filter((peer) => peer !== cluster.leader),
    heard: () => cluster.runFor(300).then(it.read),
    async waitOf(id) {
      await cluster.runUntil('it fires', () => firedAt.has(id));
      return firedAt.get(id) - setAt.get(id);
    },
  };
}

test('a request that waits out an election sets its timer from then, not from its arrival', async () => {
  const { cluster, submit, followers, waitOf } = await start();
  const [follower] = followers();
  cluster.leader.crash();
  await submit(['setTimer', 't', 1000], follower);
  expect(await waitOf('t')).toBeGreaterThan(970);
});

test('a first answer that the leader is slow to give puts neither the date nor timers ahead', async () => {
  const { cluster, submit, followers, waitOf } = await start();
  const [follower] = followers();
  let hasStalled = false;
  cluster.observe({
    sent(peer, { message }) {
      if (peer !== follower || message.type !== 'askTime' || hasStalled) return;
      hasStalled = true;
      cluster.leader.process.threadOf('gateway').occupy(1500);
    },
  });
  follower.crash();
  follower.start();
  await cluster.runUntil('it stalls', () => hasStalled);
  const nowMs = await submit(['now'], follower);
  expect(Math.abs(nowMs - EPOCH_MS - cluster.nowMs)).toBeLessThan(50);
  await submit(['setTimer', 't', 100]);
  expect(await waitOf('t')).toBeLessThan(200);
});

test('a peer that has missed a loss of time does not make it up when it leads', async () => {
  const { cluster, submit, followers, waitOf } = await start();
  const [absent, other] = followers();
  const rest = [cluster.leader, other];
  cluster.network.partition([absent.id]);
  for (const peer of rest) peer.crash();
  await cluster.runFor(8000);
  for (const peer of cluster.peers) peer.wallOffsetMs -= HOUR_MS;
  for (const peer of rest) peer.start();
  await submit(['setTimer', 't', 6000], await cluster.elect());
  await cluster.runFor(100);
  cluster.leader.crash();
  cluster.network.healAll();
  expect(await waitOf('t')).toBeGreaterThan(5990);
});

test.each([
  ['id', ['BOMbad', 0, 'no']],
  ['error', ['bad', 0, 'BOMno']],
])('a timer that fails with a byte order mark in its %s holds up no other', async (_, args) => {
  const { cluster, submit, waitOf } = await start();
  await submit(['setTimer', ...args]);
  await submit(['setTimer', 't', 100]);
  expect(await waitOf('t')).toBeLessThan(200);
  const { result } = await cluster.call(0, { kind: 'query', body: { op: 'failures' } });
  expect(result).toMatchObject([
    { kind: 'timer', error: { message: expect.stringMatching(/no$/) } },
  ]);
});

test("an effect's error counts even if it starts with a byte order mark", async () => {
  const { cluster, submit, runs, heard } = await start();
  await submit(['startEffect', 'a', 'work']);
  await cluster.runFor(50);
  runs[0].reject(new Error('\ufeffno'));
  expect(await heard()).toEqual(['\ufffdno']);
});

test('the messages of a new run count when a peer leads again under the same ballot', async () => {
  const { cluster, submit, runs, heard } = await start();
  await submit(['startEffect', 'a', 'work']);
  await cluster.runFor(50);
  runs[0].send('first');
  await cluster.runFor(50);
  const { promised } = cluster.leader.status();
  for (const peer of cluster.peers) peer.pause('acceptor');
  await cluster.runUntil('it is aborted', () => runs[0].signal.aborted);
  for (const peer of cluster.peers) peer.resume();
  await cluster.runUntil('it runs again', () => runs.length === 2);
  expect(cluster.leader.status().promised).toBe(promised);
  runs[1].send('second');
  expect(await heard()).toEqual(['first', 'second']);
});

test.each([
  ['has many messages', 600, false],
  ['is refused at first', 0, true],
])("a series is reported in order when one's report %s", async (_, messages, isRefused) => {
  const { cluster, submit, runs, heard } = await start();
  for (const id of ['a', 'b']) await submit(['startEffect', id, 'work', id, { series: 's' }]);
  const spy = vi.spyOn(cluster.leader.running.execution.gateway, 'submit');
  onTestFinished(() => spy.mockRestore());
  if (isRefused) spy.mockImplementationOnce(({ done }) => done(OVERLOADED));
  for (let sent = 0; sent < messages; sent++) runs[0].send(sent);
  runs[0].resolve('a');
  await cluster.runUntil('the next begins', () => runs.length === 2);
  runs[1].resolve('b');
  expect((await heard()).slice(messages)).toEqual(['a', 'b']);
});

test('a quiet follower is told a position that is still kept, however large the notifications', async () => {
  const { cluster, submit } = await start();
  const { notifications } = cluster.leader.running.execution.user;
  const sent = [];
  const watching = { take() {}, giveBack() {} };
  const feeds = new Feeds(() => ({ notifications, watching }), {
    hasRoom: true,
    send: (message) => sent.push(message),
  });
  feeds.follow({ id: 1, topic: 'quiet', isPrefix: false, from: 0 });
  feeds.pull(1);
  await new Promise(setImmediate);
  for (let count = 0; count < 5; count++) await submit(['notify', 'loud', new Uint8Array(1e6)]);
  feeds.tellProgress();
  expect(sent).toEqual([{ type: 'notified', id: 1, notifications: [], next: 5 }]);
});
