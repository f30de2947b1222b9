/**
 * The method of every comparison. A machine's speed drifts, so all the clusters stay up and warm,
 * and take turns in short bursts. A ratio is the median of the ratios within rounds.
 */
import { tell } from '../../runtime/cli/terminal.ts';
import type { Cluster } from './cluster.ts';
import type { Load, Measurement, Rig } from './experiment.ts';
import { count, mean, median } from './figures.ts';
import { generate } from './load.ts';

/** What each contender gave in one round. */
export type Round<Name extends string, Result = Burst> = Record<Name, Result>;

export interface Burst extends Measurement {
  /** Microseconds for each operation. The leader's threads are in falling order. */
  readonly cpuUs: { readonly leaderThreads: readonly number[]; readonly follower: number };
  readonly leaderResidentBytes: number;
}

/** Every other round is in reverse, so that none gains from its place. */
export async function alternate<Name extends string, Result>(
  rounds: number,
  turns: Record<Name, () => Promise<Result>>,
): Promise<Round<Name, Result>[]> {
  const names = Object.keys(turns) as Name[];
  const results: Round<Name, Result>[] = [];
  for (let round = 0; round < rounds; round++) {
    const result = {} as Round<Name, Result>;
    for (const name of round % 2 ? names.toReversed() : names) result[name] = await turns[name]();
    results.push(result);
  }
  return results;
}

/** One turn. If it fails, as it may across an election, it is taken once more. */
export function burst(cluster: Cluster, rig: Rig, load: Load): Promise<Burst> {
  return attempt(cluster, rig, load).catch((error) => {
    cluster.checkAlive();
    tell(`  repeating a burst that failed: ${error.message}`);
    return attempt(cluster, rig, load);
  });
}

async function attempt(cluster: Cluster, rig: Rig, load: Load): Promise<Burst> {
  const leader = await cluster.leader();
  const samples: { atMs: number; peers: Map<string, number>[] }[] = [];
  const sample = (): void => {
    const peers = cluster.seats.map((seat) => cluster.threadTimesUs(seat));
    samples.push({ atMs: performance.now(), peers });
  };
  const onStart = (): void => {
    sample();
    load.onStart?.();
  };
  const run = await generate(cluster, rig, { ...load, onStart, onEnd: sample });
  const [before, after] = samples;
  if (!before || !after) throw new Error('the generator did not say when it measured');
  const operations = (run.opsPerSecond * (after.atMs - before.atMs)) / 1000;
  const threads = after.peers.map((times, seat) =>
    [...times].map(([id, us]) => (us - (before.peers[seat]?.get(id) ?? 0)) / operations),
  );
  const cpuUs = {
    leaderThreads: (threads[leader] ?? []).filter((us) => us > 0).sort((a, b) => b - a),
    follower: mean(threads.toSpliced(leader, 1).map(sum)),
  };
  return { ...run, cpuUs, leaderResidentBytes: cluster.residentBytes(leader) };
}

export const sum = (values: readonly number[]): number => values.reduce((a, b) => a + b, 0);

export interface Comparison {
  readonly ours: number;
  readonly theirs: number;
  /** Of each round, in rising order. */
  readonly ratios: readonly number[];
}

export function compare<Name extends string, Result>(
  rounds: readonly Round<Name, Result>[],
  [ours, theirs]: readonly [Name, Name],
  figure: (result: Result) => number,
): Comparison {
  const middle = (name: Name): number => median(rounds.map((round) => figure(round[name])));
  const ratios = rounds.map((round) => figure(round[ours]) / figure(round[theirs]));
  return { ours: middle(ours), theirs: middle(theirs), ratios: ratios.sort((a, b) => a - b) };
}

/** The two figures, the ratio, and its range over the rounds. */
export function cellsOf({ ours, theirs, ratios }: Comparison, write = count): string[] {
  const range = `${ratios[0]?.toFixed(2)} to ${ratios.at(-1)?.toFixed(2)}`;
  return [write(ours), write(theirs), median(ratios).toFixed(2), range];
}

export const throughputOf = ({ opsPerSecond }: Measurement): number => opsPerSecond;

export function failuresIn(rounds: readonly Round<string, Measurement>[]): number {
  return sum(rounds.flatMap(Object.values).map(({ failures }) => failures));
}

/**
 * Bounds that hold the true median with 90% confidence or more, whatever the distribution. With
 * fewer than five values there are none, and it gives the extremes.
 */
export function confidenceOfMedian(sorted: readonly number[]): [low: number, high: number] {
  const { length } = sorted;
  let dropped = 0;
  // The chance that exactly, and at most, `dropped` of the values lie below the median.
  let exactly = 2 ** -length;
  for (let atMost = exactly; ; dropped++) {
    exactly *= (length - dropped) / (dropped + 1);
    atMost += exactly;
    if (atMost > 0.05) return [sorted[dropped] as number, sorted.at(-1 - dropped) as number];
  }
}
