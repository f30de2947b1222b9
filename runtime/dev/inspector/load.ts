/** The load that the page of `quorate dev` can start. It touches only the benchmark's keys. */
import { setTimeout as sleep } from 'node:timers/promises';
import { BenchClient, type Dial, type Script } from '../../bench/client.ts';
import { type Operation, zipfian } from '../../bench/workload.ts';
import type { Rig } from '../../inspector/view/wire.ts';

const FULL_CLIENTS = 64;
const KEYS = 1000;
/** Slow enough to follow each write. */
const LIGHT_PAUSE_MS = 500;
const WATCH_MS = 250;

/** Returns the function that stops it. */
export function startLoad(load: Exclude<Rig['load'], 'off'>, dial: Dial): () => void {
  let isOver = false;
  const drawRank = zipfian(KEYS);
  const written = new Set<number>();

  /** A light client's run ends after each write. */
  const run = (client: BenchClient): Promise<void> => {
    let last: Operation | undefined;
    return client.run({
      isOver: () => isOver,
      next() {
        if (isOver || (load === 'light' && last)) return undefined;
        const rank = drawRank(Math.random());
        last = { rank, isWrite: load === 'light' || !written.has(rank) || Math.random() < 0.5 };
        return last;
      },
      succeeded: () => void (last && written.add(last.rank)),
      // Failures show as a dip in throughput, which is what a partition is meant to show.
      failed() {},
    } satisfies Script);
  };
  const clients = Array.from(
    { length: load === 'full' ? FULL_CLIENTS : 1 },
    () => new BenchClient(dial),
  );
  const watch = setInterval(() => {
    for (const client of clients) client.checkTimeout(performance.now());
  }, WATCH_MS);
  clients.forEach(async (client) => {
    while (!isOver) {
      await run(client);
      await sleep(LIGHT_PAUSE_MS, undefined, { ref: false });
    }
    client.close();
  });
  return () => {
    isOver = true;
    clearInterval(watch);
    for (const client of clients) client.close();
  };
}
