import { execFileSync } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setImmediate as nextTurn } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import fc from 'fast-check';
import { afterAll, afterEach, beforeAll, describe, expect, it, onTestFinished, vi } from 'vitest';
import { createQueue, MAX_BACKLOG_BYTES, QueueReader, QueueWriter } from '../../transport/queue.ts';

function open(capacity: number, onMessage?: (bytes: Uint8Array) => void) {
  const buffer = createQueue(capacity);
  const received: Buffer[] = [];
  const writer = new QueueWriter(buffer);
  const reader = new QueueReader(buffer, onMessage ?? ((b) => received.push(Buffer.from(b))));
  onTestFinished(() => {
    writer.close();
    reader.close();
  });
  return { writer, reader, received };
}

function numbered(number: number, length: number) {
  return Buffer.alloc(length, `${number},`);
}

async function turnsUntil(isDone: () => boolean) {
  const deadline = Date.now() + 20_000;
  while (!isDone() && Date.now() < deadline) await nextTurn();
  expect(isDone()).toBe(true);
}

afterEach(() => vi.restoreAllMocks());

describe('in one thread', () => {
  it('delivers every message once and in order, whatever the sizes and the schedule', async () => {
    const step = fc.oneof(fc.nat(40), fc.nat(400), fc.constant('turn'));
    const steps = fc.array(step, { maxLength: 40, size: 'max' });
    await fc.assert(
      fc.asyncProperty(fc.integer({ min: 16, max: 300 }), steps, async (capacity, steps) => {
        const { writer, received } = open(capacity);
        const sent: string[] = [];
        for (const step of steps) {
          if (step === 'turn') await nextTurn();
          else {
            const bytes = numbered(sent.length, step);
            sent.push(String(bytes));
            writer.write(bytes.subarray(0, step % 7), bytes.subarray(step % 7));
            bytes.fill('!');
          }
        }
        await turnsUntil(() => received.length >= sent.length);
        expect(received.map(String)).toEqual(sent);
        expect(writer.backlogBytes).toBe(0);
      }),
      { seed: 1, numRuns: 150 },
    );
  });

  it('counts the backlog, and says each time that it has drained', async () => {
    const { writer, received } = open(64);
    const backlogs: number[] = [];
    writer.onDrain(() => backlogs.push(writer.backlogBytes));
    writer.write(numbered(0, 100));
    writer.write(numbered(1, 10));
    expect(writer.backlogBytes).toBe(100 - 56 + 10);
    await turnsUntil(() => received.length === 2);
    writer.write(numbered(2, 100));
    await turnsUntil(() => received.length === 3);
    expect(backlogs).toEqual([0, 0]);
  });

  it('refuses a backlog over the limit, and stays usable', async () => {
    const { writer, received } = open(64);
    expect(() => writer.write(new Uint8Array(MAX_BACKLOG_BYTES + 1))).toThrow(/not reading/);
    writer.write(numbered(1, 2));
    await turnsUntil(() => received.length > 0);
    expect(received.map(String)).toEqual(['1,']);
  });

  it.each([0, 15, Number.NaN, 2 ** 31])('refuses a capacity of %d', (capacity) => {
    expect(() => createQueue(capacity)).toThrow(RangeError);
  });

  it('wakes a sleeping reader once for a burst, and a busy reader never', async () => {
    const { writer, received } = open(65536);
    const notify = vi.spyOn(Atomics, 'notify');
    for (let i = 0; i < 50; i++) writer.write(numbered(i, 8));
    await Promise.resolve();
    writer.write(numbered(50, 8));
    await turnsUntil(() => received.length === 51);
    expect(notify).toHaveBeenCalledTimes(1);
  });

  it('does nothing while idle', async () => {
    open(64);
    const load = vi.spyOn(Atomics, 'load');
    for (let i = 0; i < 10; i++) await nextTurn();
    expect(load).not.toHaveBeenCalled();
  });

  it('lets timers run while messages never stop', async () => {
    let count = 0;
    const { writer } = open(4096, (bytes) => {
      count++;
      writer.write(bytes);
    });
    writer.write(numbered(0, 8));
    await vi.waitFor(() => expect(count).toBeGreaterThan(100), { interval: 1, timeout: 20_000 });
  });

  it('delivers nothing once closed', async () => {
    const seen: string[] = [];
    const { writer, reader } = open(256, (bytes) => {
      if (seen.push(Buffer.from(bytes).toString()) === 2) reader.close();
    });
    for (let i = 0; i < 3; i++) writer.write(numbered(i, 1));
    await turnsUntil(() => seen.length > 0);
    await nextTurn();
    expect(seen).toEqual(['0', '1']);
  });
});

describe('between threads', () => {
  let folder: string;

  // Node.js 20 cannot load TypeScript in a worker.
  beforeAll(() => {
    folder = mkdtempSync(join(tmpdir(), 'quorate-queue-'));
    writeFileSync(join(folder, 'package.json'), '{"type":"module"}');
    const flags = '--ignoreConfig --noCheck --target es2023 --rewriteRelativeImportExtensions';
    const tsc = ['node_modules/.bin/tsc', ...flags.split(' '), 'transport/queue.ts'];
    execFileSync(process.execPath, [...tsc, '--outDir', folder]);
  });
  afterAll(() => rmSync(folder, { recursive: true }));

  function start(body: string, workerData: unknown) {
    const file = join(folder, 'worker.js');
    const imports = `import { workerData } from 'node:worker_threads';
      import { QueueReader, QueueWriter } from './queue.js';`;
    writeFileSync(file, imports + body);
    const worker = new Worker(file, { workerData });
    onTestFinished(async () => void (await worker.terminate()));
    return worker;
  }

  const ECHO = `const writer = new QueueWriter(workerData.back);
    const reader = new QueueReader(workerData.out, (bytes) => {
      if (bytes.length > 0) return writer.write(bytes);
      reader.close();
      writer.close();
    });`;

  it.each([
    { capacity: 1024, window: 1, count: 1500, maxLength: 100 },
    { capacity: 4096, window: 500, count: 3000, maxLength: 1000 },
    { capacity: 65536, window: 4, count: 40, maxLength: 500_000 },
  ])('echoes with no lost wake-up, then lets the thread exit: %o', async (load) => {
    const { capacity, window, count, maxLength } = load;
    const lengths = fc.sample(fc.integer({ min: 1, max: maxLength }), { seed: 2, numRuns: count });
    const [out, back] = [createQueue(capacity), createQueue(capacity)];
    const exited = once(start(ECHO, { out, back }), 'exit');
    const writer = new QueueWriter(out);
    let [sent, intact, received] = [0, 0, 0];
    const sendNext = () => sent < count && writer.write(numbered(sent, lengths[sent++]));
    const reader = new QueueReader(back, (bytes) => {
      if (numbered(received, lengths[received]).equals(bytes)) intact++;
      if (++received === count) writer.write(new Uint8Array(0));
      sendNext();
    });
    for (let i = 0; i < window; i++) sendNext();
    expect(await exited).toEqual([0]);
    reader.close();
    expect(intact).toBe(count);
  });

  it('turns a throw in the callback into an uncaught error', async () => {
    const out = createQueue(64);
    const worker = start(
      `process.on('unhandledRejection', () => {});
      new QueueReader(workerData, () => { throw new Error('broken'); });
      new QueueWriter(workerData).write(new Uint8Array(1));`,
      out,
    );
    expect(await once(worker, 'error')).toMatchObject([{ message: 'broken' }]);
  });
});
