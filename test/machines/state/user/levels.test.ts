import { expect, test } from 'vitest';
import { NotificationHub } from '../../../../actors/user-machine/notifications.ts';
import { userValues } from '../../../../actors/user-machine/values.ts';
import { sign, TRUSTED } from '../../../../machines/state/auth/caller.ts';
import { NOT_YET } from '../../../../machines/state/user/commands.ts';
import { openScripted } from './harness.ts';

test('level 1 has none of it, and answers as the first release does', async () => {
  const peer = await openScripted();
  peer.store.upgrade(1);
  const { digest } = peer.store;
  for (const method of ['now', 'position', 'setTimer', 'cancelTimer', 'startEffect', 'notify']) {
    const reply = peer.apply((store) => store[method]('a', 1));
    expect(reply).toEqual({ threw: { name: 'TypeError', message: NOT_YET } });
  }
  const coded = peer.apply(() => {
    throw Object.assign(new Error('no'), { code: 'E_NO' });
  });
  expect(coded).toEqual({ threw: { name: 'Error', message: 'no' } });
  const stamp = { earliestMs: 1, latestMs: 1, dateMs: 1 };
  for (const op of ['submitFenced', 'fireTimers', 'reportEffect', 'delivered']) {
    expect(peer.applier.apply({ ...sign({ op }, TRUSTED), stamp }).cause.code).toBe('bad-request');
  }
  expect(peer.store.digest).toBe(digest);
});

test('a follower gets its topic once and in order, until the ring leaves it behind', async () => {
  const peer = await openScripted();
  peer.store.upgrade(2);
  const hub = NotificationHub.of(peer.layer, peer.store);
  const notify = (topic, value) => {
    peer.apply((store) => store.notify(topic, value));
    hub.advance();
  };
  const follower = hub.follow({ topic: 'a', isPrefix: false, from: 0 }, () => {});
  const pull = () => follower.pull(1e6).notifications.map(({ body }) => userValues.decode(body));
  for (const [value, topic] of [...'aba'].entries()) notify(topic, value);
  expect([pull(), pull()]).toEqual([[0, 2], []]);
  notify('a', 3);
  for (let count = 0; count < 34; count++) notify('b', new Uint8Array(1e6));
  expect(pull).toThrow('read the state again');
});
