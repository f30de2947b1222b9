/** Clients that use every layer of the state machine, and that no request may fail for. */
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, onTestFinished } from 'vitest';
import { until } from '../harness.ts';

export async function startWorkload(connect, endpoints, name) {
  const db = await connect(endpoints, { timeoutMs: 30_000 });
  const failures = [];
  const watched = [];
  let rounds = 0;
  let isRunning = true;
  onTestFinished(() => {
    isRunning = false;
    return db.close();
  });

  const counter = `${name}/count`;
  const { revision } = await db.put(counter, '0');
  const lock = await db.lock(`${name}/lock`);
  // Nobody renews this one, so it must expire on peers of either release alike.
  const post = (path, body) =>
    fetch(`http://${endpoints[0]}/v3/${path}`, { method: 'POST', body: JSON.stringify(body) });
  const { ID } = await (await post('lease/grant', { TTL: 2 })).json();
  await post('kv/put', { key: btoa(`${name}/abandoned`), value: btoa('x'), lease: ID });

  async function round(n) {
    expect(await db.compareAndSwap(counter, `${n}`, `${n + 1}`)).toBe(true);
    const lease = await db.lease(60);
    await Promise.all([
      db.put(`${name}/leased/${n}`, 'v', { lease }),
      db.put(`${name}/bulk/${n}`, Buffer.alloc(20_000, n)),
      db.submit({ type: 'deposit', to: name, amount: 1 }),
      expect(db.submit({ type: 'deposit', to: name, amount: -1 })).rejects.toThrow('bad amount'),
    ]);
    await lease.revoke();
    if (n % 10 === 9) expect((await db.delete({ prefix: `${name}/bulk/` })).deleted).toBe(10);
  }

  async function work() {
    for (; isRunning; rounds++) await Promise.all([round(rounds), sleep(20)]);
  }

  async function watch() {
    for await (const { value } of await db.watch(counter, { from: revision + 1 })) {
      watched.push(Number(value));
    }
  }

  const working = work().catch((error) => failures.push(error));
  watch().catch((error) => isRunning && failures.push(error));

  /** Checks that each acknowledged write is there, once. */
  async function expectHeld(reader) {
    expect(String((await reader.get(counter)).value)).toBe(`${rounds}`);
    expect(await reader.read({ prefix: name })).toEqual({ [name]: rounds });
    expect(await reader.count({ prefix: `${name}/bulk/` })).toBe(rounds % 10);
    expect(await reader.count({ prefix: `${name}/leased/` })).toBe(0);
  }

  return {
    db,
    expectHeld,
    async flowing() {
      const goal = rounds + 10;
      await until(() => rounds >= goal || failures.length > 0);
      expect(failures).toEqual([]);
    },
    async stop() {
      isRunning = false;
      await working;
      expect(failures).toEqual([]);
      await until(async () => !(await db.get(`${name}/abandoned`)));
      await until(() => watched.length >= rounds);
      expect(watched).toEqual(Array.from({ length: rounds }, (_, n) => n + 1));
      expect(lock.signal.aborted).toBe(false);
      await lock.release();
      await expectHeld(db);
    },
  };
}
