import { expect, test } from 'vitest';
import { runBench } from '../../../runtime/bench/bench.ts';
import { dialLeader } from '../../../runtime/bench/line.ts';
import { zipfian } from '../../../runtime/bench/workload.ts';
import { startFakePeer } from '../protocols/fake-peer.ts';

test('ranks follow a Zipfian distribution', () => {
  const [keys, draws] = [1000, 20_000];
  const rankOf = zipfian(keys);
  const ranks = Array.from({ length: draws }, (_, n) => rankOf(n / draws));
  const weight = (top: number) =>
    [...Array(top).keys()].reduce((sum, n) => sum + (n + 1) ** -0.99, 0);
  for (const top of [1, 2, 10, 100, 1000]) {
    const share = ranks.filter((rank) => rank < top).length / draws;
    expect(Math.abs(share - weight(top) / weight(keys))).toBeLessThan(0.02);
  }
  expect(new Set(ranks).size).toBe(keys);
});

test('loads every key despite failures, under its prefix, and counts what it measures', async () => {
  const { endpoint, service } = await startFakePeer();
  service.outcomes.push({ ok: false, code: 'unknown', message: '' });
  const seenAt: Record<string, number> = {};
  const result = await runBench({
    dial: dialLeader([endpoint]),
    clients: 4,
    keys: 300,
    warmUpMs: 50,
    durationMs: 500,
    onProgress({ phase }) {
      seenAt[phase] ??= service.seen.length;
    },
  });
  expect(seenAt['warm-up']).toBe(301);
  expect(service.values.size).toBe(300);
  for (const [key, value] of service.values) {
    expect([key.slice(0, 14), key.length, value.length]).toEqual(['quorate-bench/', 23, 500]);
  }
  expect(result).toMatchObject({ failures: 0, perSecond: [result.operations] });
  // Each client's last request ends after the measurement does.
  const uncounted = service.seen.length - Number(seenAt.measure) - result.operations;
  expect(uncounted).toBeOneOf([1, 2, 3, 4]);
});
