import { expect, test } from 'vitest';
import { until } from '../harness.ts';
import { startHosts } from './hosts.ts';

test.each([
  ['leader-losing-quorum', 5],
  ['chained', 3],
])('in the %s partition the hub comes to lead, and writes go on', async (name, size) => {
  const hosts = startHosts(size);
  const agreedLeader = async () => {
    const [first, ...rest] = await hosts.statuses();
    return first.leader !== null && rest.every(({ leader }) => leader === first.leader) && first;
  };
  await until(agreedLeader);
  await hosts.write(1000);
  const { leader } = await until(agreedLeader);
  const hub = (leader + 1) % size;

  const heal = hosts.separate(hosts.seats.filter((seat) => seat !== hub));
  const shares = await hosts.write(20_000);
  console.log(`${name}: share of 20 s in which writes were accepted`, shares);
  const { role, promised } = (await hosts.statuses())[hub];
  expect(role).toBe('leader');
  expect(shares.control, 'the machine is too busy to judge by').toBeGreaterThan(0.5);
  expect(shares.line).toBeGreaterThanOrEqual(0.9);
  expect(shares.client).toBeGreaterThanOrEqual(0.9);

  heal();
  expect((await hosts.write(3000)).client).toBeGreaterThanOrEqual(0.9);
  expect(await hosts.statuses()).toMatchObject(hosts.seats.map(() => ({ leader: hub, promised })));
});
