/** Durable actors: events a second among many instances, their memory, and how late timers fire. */
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { tell } from '../../runtime/cli/terminal.ts';
import { connect } from '../../runtime/index.ts';
import type * as Charts from './actor-charts.ts';
import { sum } from './alternation.ts';
import { type Cluster, withCluster } from './cluster.ts';
import type { Experiment } from './experiment.ts';
import { count, inMiB, mean, median, quantile } from './figures.ts';
import type { Settings } from './settings.ts';

const IN_FLIGHT = 256;
const ALARM_EVERY_MS = 20;
const ALARM_DELAY_MS = 500;
const EVENTS = {
  add: 'An event that changes the context',
  turn: 'An event that also changes the state and the timer',
};

type Db = Awaited<ReturnType<typeof connect<typeof Charts>>>;
type EventType = keyof typeof EVENTS;

interface Burst {
  readonly calls: number;
  readonly perSecond: number;
  readonly p50Ms: number;
  readonly p99Ms: number;
  /** For each call. */
  readonly cpuUs: Record<'leader' | 'follower' | 'client', number>;
}

interface Lateness {
  readonly timers: number;
  /** How many fired before their delay had passed since `start` was called. */
  readonly early: number;
  /** The median, the 99th percentile and the most: until its step, and until a watcher hears of it. */
  readonly firedMs: number[];
  readonly heardMs: number[];
}

interface Data {
  readonly starts: Burst;
  readonly events: Record<EventType, Burst[]>;
  readonly lateness: Record<'idle' | 'loaded', Lateness>;
  readonly peakBytes: number;
  readonly elections: number;
}

/** Keeps calls in flight until `next` gives none. One that fails ends the experiment. */
async function burst(
  cluster: Cluster,
  leader: number,
  next: () => Promise<unknown> | false,
): Promise<Burst> {
  const peersUs = () => cluster.seats.map((seat) => sum([...cluster.threadTimesUs(seat).values()]));
  const [before, ownBefore, startMs] = [peersUs(), process.cpuUsage(), performance.now()];
  const latenciesMs: number[] = [];
  const caller = async (): Promise<void> => {
    for (let sentMs = performance.now(); await next(); sentMs = performance.now()) {
      latenciesMs.push(performance.now() - sentMs);
    }
  };
  await Promise.all(Array.from({ length: IN_FLIGHT }, caller));
  const calls = latenciesMs.length;
  const { user, system } = process.cpuUsage(ownBefore);
  const spentUs = peersUs().map((us, seat) => (us - Number(before[seat])) / calls);
  return {
    calls,
    perSecond: (1000 * calls) / (performance.now() - startMs),
    p50Ms: median(latenciesMs),
    p99Ms: quantile(latenciesMs, 0.99),
    cpuUs: {
      leader: Number(spentUs[leader]),
      follower: mean(spentUs.toSpliced(leader, 1)),
      client: (user + system) / calls,
    },
  };
}

/** The peers and this process read one wall clock, so the agreed time can be compared with it. */
async function timeAlarms(db: Db, timers: number): Promise<Lateness> {
  const ring = async (_: unknown, index: number) => {
    await sleep(index * ALARM_EVERY_MS);
    const alarm = db.actor('alarm', randomUUID());
    const sentMs = Date.now();
    await alarm.start(ALARM_DELAY_MS);
    const { dueMs, firedMs } = (await alarm.waitFor(({ status }) => status === 'done')).context;
    const isEarly = Math.min(firedMs, Date.now()) < sentMs + ALARM_DELAY_MS;
    return { isEarly, firedMs: firedMs - dueMs, heardMs: Date.now() - dueMs };
  };
  const rung = await Promise.all(Array.from({ length: timers }, ring));
  const spread = (field: 'firedMs' | 'heardMs') => {
    const values = rung.map((each) => each[field]);
    return [0.5, 0.99, 1].map((rank) => quantile(values, rank));
  };
  const early = rung.filter(({ isEarly }) => isEarly).length;
  return { timers, early, firedMs: spread('firedMs'), heardMs: spread('heardMs') };
}

/** Throws unless every instance still waits for its timer, and has counted each event once. */
async function verify(db: Db, instances: number, events: number): Promise<void> {
  const found = { instances: 0, events: 0 };
  for await (const { snapshot } of db.actors('cart').list({ status: 'active' })) {
    found.instances++;
    found.events += snapshot.context.events;
  }
  if (found.instances === instances && found.events === events) return;
  throw new Error(`${instances} instances took ${events} events, not ${JSON.stringify(found)}`);
}

async function trial(cluster: Cluster, settings: Settings['actors']): Promise<Data> {
  const { instances, warmUpMs, burstMs, rounds, timers } = settings;
  const leader = await cluster.leader();
  const db = await connect<typeof Charts>(cluster.endpoint(leader));
  const electionsSince = await cluster.countElections();
  const cart = (n: number) => db.actor('cart', `cart-${n}`);
  let [started, sent] = [0, 0];
  const sendUntil = (type: EventType, end: Promise<unknown>): Promise<Burst> => {
    let isOver = false;
    void Promise.allSettled([end]).then(() => {
      isOver = true;
    });
    return burst(cluster, leader, () => {
      if (isOver) return false;
      sent++;
      return cart(Math.floor(Math.random() * instances)).send({ type });
    });
  };

  tell(`  starting ${count(instances)} instances`);
  const starts = await burst(
    cluster,
    leader,
    () => started < instances && cart(started++).start(`user-${started}`),
  );
  await sendUntil('turn', sleep(warmUpMs));
  const events: Data['events'] = { add: [], turn: [] };
  for (let round = 0; round < rounds; round++) {
    for (const type of ['add', 'turn'] as const) {
      const result = await sendUntil(type, sleep(burstMs));
      events[type].push(result);
      tell(`  ${type}: ${count(result.perSecond)} events a second`);
    }
  }
  tell('  timers, under load and idle');
  const loaded = timeAlarms(db, timers);
  await sendUntil('turn', loaded);
  const lateness = { loaded: await loaded, idle: await timeAlarms(db, timers) };
  await verify(db, instances, sent);
  await db.close();
  const peakBytes = Math.max(...cluster.seats.map((seat) => cluster.residentBytes(seat, 'VmHWM')));
  return { starts, events, lateness, peakBytes, elections: await electionsSince() };
}

function rowOf(title: string, bursts: readonly Burst[]): string[] {
  const middle = (of: (each: Burst) => number): string => count(median(bursts.map(of)));
  const rates = bursts.map(({ perSecond }) => perSecond);
  return [
    title,
    count(median(rates)),
    rates.length > 1
      ? `${count(Math.min(...rates))} to ${count(Math.max(...rates))}`
      : 'measured once',
    `${middle(({ p50Ms }) => p50Ms)}; ${middle(({ p99Ms }) => p99Ms)}`,
    (['leader', 'follower', 'client'] as const)
      .map((whose) => middle(({ cpuUs }) => cpuUs[whose]))
      .join('; '),
  ];
}

export const actors: Experiment<Settings['actors'], Data> = {
  title: 'Durable actors',
  needs: [],

  run(settings, rig) {
    const flags = [`--machine=${join(import.meta.dirname, 'actor-charts.js')}`];
    const subject = { system: 'quorate', durability: 'disk', size: 3, flags } as const;
    return withCluster(subject, rig, (cluster) => trial(cluster, settings));
  },

  report({ starts, events, lateness, peakBytes, elections }, { instances, rounds, burstMs }) {
    const late = (title: string, { timers, early, firedMs, heardMs }: Lateness) => [
      title,
      timers,
      early,
      ...[firedMs, heardMs].map((spread) => spread.map(count).join('; ')),
    ];
    return {
      blocks: [
        `Three durable peers hold ${count(instances)} instances, each with a timer pending. One client keeps ${IN_FLIGHT} calls in flight, to instances chosen at random; ${rounds} rounds of ${burstMs / 1000} s bursts. Largest resident memory of a peer: ${count(inMiB(peakBytes))} MiB. Elections: ${elections}.`,
        [
          [
            'Call',
            'A second',
            'Range over the rounds',
            'Latency, ms: median; p99',
            'CPU, µs: leader; follower; client',
          ],
          rowOf('Starting an instance, on new peers', [starts]),
          rowOf(EVENTS.add, events.add),
          rowOf(EVENTS.turn, events.turn),
        ],
        [
          [
            'Lateness of timers, ms: median; p99; most',
            'Timers',
            'Early',
            'By the time that their step sees',
            'Until a watcher hears',
          ],
          late('Idle', lateness.idle),
          late(`With ${IN_FLIGHT} events in flight`, lateness.loaded),
        ],
      ],
    };
  },
};
