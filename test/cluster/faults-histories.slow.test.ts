/** Real peers under seeded faults. The seed fixes the faults and requests, but not their timing. */
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { checkLinearizability } from '../../runtime/simulator/checkers/linearizability.ts';
import { registerModel } from '../../runtime/simulator/checkers/register-model.ts';
import { Dice } from '../../runtime/simulator/world/random.ts';
import { Clients } from './faults-clients.ts';
import { startCluster, type TestCluster, until } from './harness.ts';

const FIRST_SEED = Number(process.env.FAULT_SEED ?? 1);

const kill = async (cluster: TestCluster, seats: number[]) => {
  await Promise.all(seats.map((seat) => cluster.kill(seat)));
  return () => Promise.all(seats.map((seat) => cluster.startPeer(seat)));
};

const pause = (cluster: TestCluster, seats: number[]) => {
  for (const seat of seats) cluster.pause(seat);
  return () => seats.map((seat) => cluster.resume(seat));
};

const cut = async (cluster: TestCluster, side: number[], other: number[]) => {
  await cluster.cutLinks(side.flatMap((a) => other.filter((b) => a !== b).map((b) => [a, b])));
  return () => cluster.heal();
};

const minority = (seats: number[]) => seats.slice(0, seats.length >> 1);
const majority = (seats: number[]) => seats.slice(seats.length >> 1);

/** Each takes the seats with the leader's first, and returns its undoing. */
const FAULTS = {
  'kill the leader': (cluster, seats) => kill(cluster, minority(seats)),
  'kill the followers': (cluster, seats) => kill(cluster, majority(seats)),
  'kill every peer': kill,
  'pause the leader': (cluster, seats) => pause(cluster, minority(seats)),
  'pause the followers': (cluster, seats) => pause(cluster, majority(seats)),
  'cut the leader off': (cluster, seats) => cut(cluster, minority(seats), majority(seats)),
  'leave only a hub': (cluster, seats) => cut(cluster, seats.slice(0, -1), seats.slice(0, -1)),
  'cut the leader off, and kill a follower': async (cluster, seats) => {
    const heal = await cut(cluster, [seats[0]], seats);
    await sleep(700);
    const restart = await kill(cluster, [seats[1]]);
    return () => heal().then(restart);
  },
};

test.each([
  { size: 3, seed: FIRST_SEED, settings: {} },
  { size: 5, seed: FIRST_SEED + 1, settings: { trim: 'quorum' } },
])('histories on $size peers are linearizable (seed $seed)', async ({ size, seed, settings }) => {
  const dice = new Dice(seed);
  const cluster = await startCluster(size, settings);
  const clients = new Clients(cluster);
  const { history } = clients;
  for (const seat of [...cluster.seats, ...cluster.seats]) clients.addLine(seat, dice.fork());
  for (const timeoutMs of [250, 1000, 10_000]) await clients.addOwn(timeoutMs, dice.fork());
  const count = (kind: string, outcome: string, from = 0) =>
    history
      .slice(from)
      .filter(({ client, input }) => client.startsWith(kind) && input.op !== 'get')
      .filter((operation) => operation.outcome === outcome).length;
  const progress = (from = history.length) =>
    until(() => count('line', 'ok', from) > 20 && count('own', 'ok', from) > 20);

  for (const fault of dice.shuffled(Object.values(FAULTS))) {
    await progress();
    const leader = await cluster.leader();
    const followers = dice.shuffled(cluster.seats.filter((seat) => seat !== leader));
    const undo = await fault(cluster, [leader, ...followers]);
    await sleep(dice.between(600, 1800));
    await undo();
  }
  await progress();
  await clients.stop();

  const tally = (kind) => ['ok', 'failed', 'unknown'].map((end) => `${count(kind, end)} ${end}`);
  console.log(`${history.length} calls. Writes by line: ${tally('line')}; own: ${tally('own')}`);
  const { verdict, explanation } = checkLinearizability(registerModel, history);
  expect(verdict, explanation).toBe('linearizable');
  expect(count('line', 'failed')).toBeGreaterThan(0);
  expect(count('own', 'failed')).toBeGreaterThan(0);
  expect(count('', 'unknown')).toBeGreaterThan(0);
  expect(cluster.running).toEqual(cluster.seats);

  // The check has teeth on this very history: deny one write that was read, and it fails.
  const read = history.find(({ input, output }) => input.op === 'get' && output);
  const denied = history.map((operation) =>
    operation.input.value === read.output ? { ...operation, outcome: 'failed' } : operation,
  );
  expect(checkLinearizability(registerModel, denied).verdict).toBe('violation');
});
