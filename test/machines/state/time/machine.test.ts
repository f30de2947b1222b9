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
  const tick = (wallMs, servedMs) => apply(sign({ op: 'tick', wallMs, servedMs }, TRUSTED));
  return { store, apply, tick };
}

test('neither reading falls, and a renewal is stamped with the served time', async () => {
  const { store, apply, tick } = await start(2);
  apply({ op: 'grant', id: 1, ttlSeconds: 5 });
  tick(1.8e12, 500);
  tick(5, 900);
  tick(1.7e12, 600);
  expect(readTime(store)).toEqual({ wallMs: 1.8e12, servedMs: 900 });
  expect(renewedAtMs(store, 1)).toBe(0);
  apply({ op: 'renew', id: 1 });
  expect(renewedAtMs(store, 1)).toBe(900);
});

test('a tick is an unknown op to a client, and to anyone at the first level', async () => {
  const { apply } = await start(2);
  expect(() => apply({ op: 'tick', wallMs: 1, servedMs: 1 })).toThrow('a known op');
  const { store, tick } = await start(1);
  expect(() => tick(1, 1)).toThrow('a known op');
  expect(store.size).toBe(0);
});
