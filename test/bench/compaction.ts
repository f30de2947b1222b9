/**
 * The paper's second experiment. One run for each trim policy passes through the common path, a
 * follower's disconnection, and a new peer's joining.
 */
import { withCluster } from './cluster.ts';
import type { Experiment, Rig } from './experiment.ts';
import { count, inMiB, mean, percent } from './figures.ts';
import { labelOf, preload } from './load.ts';
import type { Panel, Point } from './plot.ts';
import type { Settings } from './settings.ts';
import { measureOverTime, THROUGHPUT_AXES, throughputPoints } from './timeline.ts';

const POLICIES = ['adaptive', 'quorum', 'periodic'];
const SUBJECT = { system: 'quorate', durability: 'disk', size: 3 } as const;

function scheduleOf(settings: Settings['compaction']) {
  const { commonSeconds: cutAt, awaySeconds, afterCutSeconds, afterJoinSeconds } = settings;
  const joinAt = cutAt + afterCutSeconds;
  return { cutAt, healAt: cutAt + awaySeconds, joinAt, endAt: joinAt + afterJoinSeconds };
}

function trial(policy: string, settings: Settings['compaction'], rig: Rig) {
  const { cutAt, healAt, joinAt, endAt } = scheduleOf(settings);
  const flags = [`--trim=${policy}`];
  if (policy === 'periodic') flags.push(`--snapshot-count=${settings.snapshotCount}`);
  return withCluster({ ...SUBJECT, flags }, rig, async (cluster) => {
    await preload(cluster, settings.keys);
    const elections = await cluster.countElections();
    const samples: { second: number; residentBytes: number; logBytes: number }[] = [];
    let heal = () => {};
    let joiner: number | undefined;
    let joinSeconds: number | undefined;
    let leader = await cluster.leader();
    const load = { ...settings, protocol: 'line' } as const;
    const run = await measureOverTime(cluster, load, endAt, async (second) => {
      if (second === cutAt) heal = cluster.disconnect((leader + 1) % SUBJECT.size);
      if (second === healAt) heal();
      if (second === joinAt) joiner = cluster.join();
      const status = await cluster.status(leader).catch(() => undefined);
      if (!status) return;
      const { logBytes, members } = status;
      samples.push({ second, residentBytes: cluster.residentBytes(leader), logBytes });
      if (members.some(({ id, voter }) => voter && id === joiner)) joinSeconds ??= second - joinAt;
      leader = status.leader ?? leader;
    });
    const statuses = await cluster.until(() =>
      Promise.all(cluster.seats.map((seat) => cluster.status(seat))),
    );
    return {
      policy,
      run,
      samples,
      joinSeconds,
      elections: await elections(),
      snapshotsSent: statuses.reduce((sum, status) => sum + status.snapshotsSent, 0),
      snapshotsWritten: Math.max(...statuses.map((status) => status.snapshotsWritten)),
    };
  });
}

type Trial = Awaited<ReturnType<typeof trial>>;

export function lossesOf(perSecond: readonly number[], settings: Settings['compaction']) {
  const { cutAt, joinAt } = scheduleOf(settings);
  const common = perSecond.slice(0, cutAt);
  return {
    away: 1 - mean(perSecond.slice(cutAt, joinAt)) / mean(common),
    join: 1 - mean(perSecond.slice(joinAt)) / mean(common),
  };
}

export const compaction: Experiment<Settings['compaction'], Trial[]> = {
  title: 'Log compaction',
  needs: [],

  async run(settings, rig) {
    const trials = [];
    for (const policy of POLICIES) trials.push(await trial(policy, settings, rig));
    return trials;
  },

  report(trials, settings) {
    const { cutAt, healAt, joinAt } = scheduleOf(settings);
    const rows = trials.map(({ policy, run, samples, joinSeconds, ...trial }) => {
      const { away, join } = lossesOf(run.perSecond, settings);
      return [
        policy,
        count(mean(run.perSecond.slice(0, cutAt))),
        ...[away, join].map(percent),
        joinSeconds === undefined ? 'not yet' : `${joinSeconds} s`,
        count(inMiB(Math.max(...samples.map((sample) => sample.residentBytes)))),
        `${trial.snapshotsWritten}, ${trial.snapshotsSent}`,
        trial.elections,
      ];
    });
    const heading = [
      ...['Trim', 'Common path, op/s', 'Loss: disconnection', 'Join'],
      ...['Joiner votes after', "Leader's memory, MiB", 'Snapshots written, sent', 'Elections'],
    ];
    const panel = (y: string, pointsOf: (trial: Trial) => Point[]): Panel[] => [
      {
        x: THROUGHPUT_AXES.x,
        y,
        events: [
          { label: 'follower away', from: cutAt, to: healAt },
          { label: 'a peer joins', from: joinAt },
        ],
        lines: trials.map((trial) => ({
          label: `${labelOf(SUBJECT, 'line')}, ${trial.policy} trim`,
          points: pointsOf(trial),
        })),
      },
    ];
    const sampled = (figure: 'residentBytes' | 'logBytes') => (trial: Trial) =>
      trial.samples.map((sample): Point => [sample.second, inMiB(sample[figure])]);
    return {
      blocks: [
        [heading, ...rows],
        `Each policy has one run, so these figures include the machine's drift. An event's loss is the mean from its start against the common path's: over ${settings.afterCutSeconds} s for the disconnection, and ${settings.afterJoinSeconds} s for the join. It can be negative where the peers share cores, since one that is away uses none.`,
      ],
      figure: {
        title: `Trim policies: three peers, 64 clients, ${count(settings.keys)} keys`,
        rows: [
          panel(THROUGHPUT_AXES.y, ({ run }) => throughputPoints(run.perSecond)),
          panel("Leader's resident memory (MiB)", sampled('residentBytes')),
          panel("Leader's log (MiB)", sampled('logBytes')),
        ],
      },
    };
  },
};
