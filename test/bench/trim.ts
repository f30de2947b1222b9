/**
 * What adaptive trim costs. In the common path it is set against a cluster that never trims, and
 * through a follower's disconnection against itself undisturbed.
 */
import { tell } from '../../runtime/cli/terminal.ts';
import {
  alternate,
  type Burst,
  burst,
  compare,
  confidenceOfMedian,
  failuresIn,
  type Round,
  sum,
  throughputOf,
} from './alternation.ts';
import { type Cluster, withCluster } from './cluster.ts';
import type { Experiment, Load, Rig } from './experiment.ts';
import { count, median, percent } from './figures.ts';
import { preload } from './load.ts';
import type { Settings } from './settings.ts';

const SUBJECT = { system: 'quorate', durability: 'disk', size: 3 } as const;
/** The periodic policy trims only after a snapshot, which this one never comes to write. */
const NEVER_TRIM = ['--trim=periodic', '--snapshot-count=1000000000', '--max-log-bytes=4GiB'];
const SIDES = ['tried', 'control'] as const;
/** Its bursts are shorter, so it has more of them. */
const COMMON_ROUNDS_PER_ROUND = 2;

type Rounds = Round<(typeof SIDES)[number]>[];

interface Data {
  readonly common: Rounds;
  readonly disconnection: Rounds;
  /** How long after each disturbed burst the follower had all that was committed. */
  readonly catchUpsMs: number[];
  readonly snapshotsSent: number;
  readonly elections: number;
}

/** The follower is away from the start of the burst, and catches up under load. */
async function disturbedBurst(cluster: Cluster, rig: Rig, load: Load, awayMs: number) {
  const leader = await cluster.leader();
  const away = (leader + 1) % SUBJECT.size;
  const onStart = (): void => void setTimeout(cluster.disconnect(away), awayMs);
  const result = await burst(cluster, rig, { ...load, onStart });
  const endMs = performance.now();
  const { lastCommitted } = await cluster.until(() => cluster.status(leader));
  // What is left to do must not slow the next burst.
  await cluster.until(
    async () => (await cluster.status(away)).lastExecuted >= lastCommitted || undefined,
  );
  return { result, catchUpMs: performance.now() - endMs };
}

export const trim: Experiment<Settings['trim'], Data> = {
  title: 'The cost of adaptive trim',
  needs: ['go'],

  run: ({ keys, warmUpMs, rounds, commonMs, disconnectionMs, awayMs }, rig) =>
    withCluster(SUBJECT, rig, async (adaptive) => {
      const load = { workload: 'line', clients: 64, keys, warmUpMs: 0 } as const;
      const turn = (cluster: Cluster, durationMs: number) => (): Promise<Burst> =>
        burst(cluster, rig, { ...load, durationMs });
      const elections = await adaptive.countElections();
      const common = await withCluster(
        { ...SUBJECT, flags: NEVER_TRIM },
        rig,
        async (untrimmed) => {
          for (const cluster of [untrimmed, adaptive]) {
            await preload(cluster, keys);
            await turn(cluster, warmUpMs)();
          }
          tell('  the common path');
          const results = await alternate(COMMON_ROUNDS_PER_ROUND * rounds, {
            tried: turn(adaptive, commonMs),
            control: turn(untrimmed, commonMs),
          });
          const { trimmed } = await untrimmed.until(async () =>
            untrimmed.status(await untrimmed.leader()),
          );
          if (trimmed > 0) throw new Error('the control has trimmed its log; use fewer rounds');
          return results;
        },
      );
      tell('  disconnections');
      const catchUpsMs: number[] = [];
      const disconnection = await alternate(rounds, {
        async tried() {
          const whole = { ...load, durationMs: disconnectionMs };
          const { result, catchUpMs } = await disturbedBurst(adaptive, rig, whole, awayMs);
          catchUpsMs.push(catchUpMs);
          return result;
        },
        control: turn(adaptive, disconnectionMs),
      });
      const statuses = await adaptive.until(() =>
        Promise.all(adaptive.seats.map((seat) => adaptive.status(seat))),
      );
      const snapshotsSent = sum(statuses.map((status) => status.snapshotsSent));
      return { common, disconnection, catchUpsMs, snapshotsSent, elections: await elections() };
    }),

  report({ common, disconnection, catchUpsMs, snapshotsSent, elections }, settings) {
    const row = (title: string, rounds: Rounds, burstMs: number) => {
      const { ours, theirs, ratios } = compare(rounds, SIDES, throughputOf);
      const [low, high] = confidenceOfMedian(ratios);
      const bounds = `${percent(1 - high)} to ${percent(1 - low)}`;
      const bursts = `${rounds.length} × ${burstMs / 1000} s`;
      return [title, count(ours), count(theirs), percent(1 - median(ratios)), bounds, bursts];
    };
    const away = `A follower away for ${settings.awayMs / 1000} s, against no disconnection`;
    return {
      blocks: [
        [
          ['Adaptive trim', 'op/s', 'Control, op/s', 'Loss', '90% confidence', 'Rounds'],
          row('The common path, against no trimming', common, settings.commonMs),
          row(away, disconnection, settings.disconnectionMs),
        ],
        `Three durable peers, ${count(settings.keys)} keys and 64 clients on the line protocol. The follower had caught up a median of ${count(median(catchUpsMs))} ms after its burst ended. Snapshots sent: ${snapshotsSent}. Elections: ${elections}. Requests that failed: ${count(failuresIn([...common, ...disconnection]))}.`,
      ],
    };
  },
};
