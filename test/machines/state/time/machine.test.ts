import { expect, test } from 'vitest';
import { sign, TRUSTED } from '../../../../machines/state/auth/caller.ts';
import { renewedAtMs } from '../../../../machines/state/kv/lease-table.ts';
import { createReplica } from '../../../../machines/state/replica.ts';
import { readTime } from '../../../../machines/state/time/time.ts';
import { encode } from '../../../../transport/codec.ts';
import { openKv } from '../kv/harness.ts';

async function start(featureLevel) {
  const { store } = await openKv();
  store.upgrade(featureLevel);
  const replica = createReplica({ encode });
  const apply = (command) => replica.apply(command, store);
  const tick = (servedMs) => apply(sign({ op: 'tick', servedMs }, TRUSTED));
  return { store, apply, tick };
}

test('the served time never falls, and a renewal is stamped with it', async () => {
  const { store, apply, tick } = await start(2);
  apply({ op: 'grant', id: 1, ttlSeconds: 5 });
  tick(500);
  tick(900);
  tick(600);
  expect(readTime(store)).toEqual({ servedMs: 900 });
  expect(renewedAtMs(store, 1)).toBe(0);
  apply({ op: 'renew', id: 1 });
  expect(renewedAtMs(store, 1)).toBe(900);
});

test('a tick is an unknown op to a client, and to anyone at the first level', async () => {
  const { apply } = await start(2);
  expect(() => apply({ op: 'tick', servedMs: 1 })).toThrow('a known op');
  const { store, tick } = await start(1);
  expect(() => tick(1)).toThrow('a known op');
  expect(store.size).toBe(0);
});
