/** What the tests of replication, membership, snapshots and backups share. */
import { readFileSync, writeFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { LineClient } from '../../runtime/protocols/line/client.ts';
import { quorate, type TestCluster, until } from './harness.ts';

export const others = (cluster: TestCluster, seat: number) =>
  cluster.seats.filter((other) => other !== seat);

/** Runs the `quorate` command against these peers. */
export function command(cluster: TestCluster, line: string, seats = cluster.running) {
  const endpoints = seats.map((seat) => cluster.endpoint(seat)).join(',');
  return quorate([...line.split(' '), '--endpoints', endpoints]);
}

export async function post(cluster: TestCluster, seat: number, route: string, fields = {}) {
  const response = await fetch(`http://${cluster.endpoint(seat)}/admin/v1/${route}`, {
    method: 'POST',
    headers: { 'Content-Type': 'application/json' },
    body: JSON.stringify(fields),
  });
  return { status: response.status, ...((await response.json()) as object) };
}

/** Waits until this peer knows of exactly these members, all of them voters. */
export function untilVoters(cluster: TestCluster, seat: number, seats: number[]) {
  return until(async () => {
    const { members } = await cluster.status(seat);
    return String(members.map(({ id, voter }) => voter && id)) === String(seats);
  });
}

export const logged = (cluster: TestCluster, seat: number, pattern: RegExp) =>
  cluster.logs.filter((entry) => entry.seat === seat && pattern.test(entry.msg));

/** Writes `count` keys of `bytes` each, and returns the way to check that they are all there. */
export async function fill(cluster: TestCluster, prefix: string, count: number, bytes = 10) {
  const written = new Map<string, string>();
  for (let n = 0; n < count; n++) written.set(`${prefix}${n}`, String(n).padEnd(bytes, '.'));
  const client = await cluster.connect(await cluster.leader());
  for (const [key, value] of written) {
    const put = `put ${key} ${value}`;
    if ((await client.ask(put)) !== '') await until(async () => (await cluster.ask(put)) === '');
  }
  return (holder = cluster) => expectHeld(holder, written);
}

async function expectHeld(cluster: TestCluster, written: ReadonlyMap<string, string>) {
  const client = await cluster.connect(await cluster.leader());
  const lacking = [];
  for (const [key, value] of written) {
    const isHeld = (await client.ask(`get ${key}`)) === value;
    if (!isHeld && (await cluster.ask(`get ${key}`)) !== value) lacking.push(key);
  }
  expect(lacking).toEqual([]);
}

/** Clients that write new keys without a pause and follow redirects, until `stop`. */
export function load(cluster: TestCluster, clients = 4, prefix = 'load') {
  const acknowledged = new Map<string, string>();
  /** The writes whose outcome their client never learnt. */
  const doubts: string[] = [];
  let isRunning = true;
  const write = async (name: number): Promise<void> => {
    for (let seat = 0, n = 0; isRunning; await sleep(5)) {
      const client = await LineClient.connect(cluster.endpoint(seat)).catch(() => undefined);
      let reply = 'retry';
      while (client && isRunning) {
        const key = `${prefix}-${name}-${n++}`;
        reply = await client.request(Buffer.from(`put ${key} ${n}\n`)).then(String, () => 'closed');
        if (reply !== '') break;
        acknowledged.set(key, String(n));
      }
      client?.close();
      if (!/^(|retry|leader is \d+)$/.test(reply)) doubts.push(reply);
      const named = /^leader is (\d+)$/.exec(reply)?.[1];
      seat = named ? Number(named) : (seat + 1) % cluster.seats.length;
    }
  };
  const writers = Array.from({ length: clients }, (_, name) => write(name));
  onTestFinished(() => {
    isRunning = false;
  });
  const halt = async () => {
    isRunning = false;
    await Promise.all(writers);
  };
  return {
    doubts,
    halt,
    /** Waits for more writes to be acknowledged. */
    async flowing(count = 50) {
      const goal = acknowledged.size + count;
      await until(() => acknowledged.size >= goal);
    },
    /** Stops, and checks that every acknowledged write is there. */
    async stop() {
      await halt();
      const client = await cluster.connect(await cluster.leader());
      const keys = [...acknowledged.keys()];
      const values = await Promise.all(keys.map((key) => client.ask(`get ${key}`)));
      const doubtful = [...acknowledged].filter(([, value], at) => values[at] !== value);
      await expectHeld(cluster, new Map(doubtful));
    },
  };
}

/** Flips a bit in the header of a stopped peer's first log segment. */
export function damageLog(cluster: TestCluster, seat: number) {
  const path = cluster.firstSegment(seat);
  const bytes = readFileSync(path);
  bytes.writeUInt8(bytes.readUInt8(12) ^ 1, 12);
  writeFileSync(path, bytes);
}
