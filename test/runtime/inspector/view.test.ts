import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { chained, leaderLosingQuorum } from '../../../runtime/dev/inspector/partitions.ts';
import { traceSource } from '../../../runtime/inspector/sources/trace.ts';
import { leaderOf, linkState, standingsOf } from '../../../runtime/inspector/view/overview.ts';
import { Player } from '../../../runtime/inspector/view/player.ts';
import { Rates } from '../../../runtime/inspector/view/rates.ts';
import { rowsThrough } from '../../../runtime/inspector/view/rows.ts';
import { MAX_RECENT_ENTRIES, Timeline } from '../../../runtime/inspector/view/timeline.ts';
import type { Hello, Step } from '../../../runtime/inspector/view/wire.ts';
import { firstWorld } from '../../../runtime/inspector/view/world.ts';
import { simulate } from '../../../runtime/simulator/simulate.ts';
import { readTrace } from '../../../runtime/trace/file.ts';
import { temporaryDirectory } from '../../cluster/harness.ts';

const filter = { topics: new Set(['election', 'writes'] as const), showsLocal: false };

function message(timeMs: number, type: string, kind: 'deliver' | 'send' = 'deliver'): Step {
  return { timeMs, seat: 1, event: { kind, from: 0, to: 1, address: '', type, fields: {} } };
}

function timelineOf(steps: readonly Step[], seats: readonly number[] = [0, 1]) {
  const timeline = new Timeline(firstWorld(seats));
  timeline.add(steps);
  return timeline;
}

function shown({ entries }: Timeline) {
  return rowsThrough(entries, entries.length - 1, 20, filter).map((row) =>
    'entry' in row ? row.entry.step.timeMs : `${row.heartbeats} heartbeats`,
  );
}

test('heartbeats neither drown an election nor push it out of the timeline', () => {
  const beats = Array.from({ length: 2 * MAX_RECENT_ENTRIES }, (_, at) =>
    message(3 + at, 'commit'),
  );
  const timeline = timelineOf([message(0, 'accept'), message(1, 'prepare'), ...beats]);
  timeline.prune();
  expect(shown(timeline)).toEqual([1, `${MAX_RECENT_ENTRIES} heartbeats`]);
});

test('a message is drawn once, and as it is sent only if it will not be seen to arrive', () => {
  const steps = [message(1, 'accept', 'send'), message(2, 'accept')];
  expect(shown(timelineOf(steps))).toEqual([2]);
  expect(shown(timelineOf([steps[0]], [0]))).toEqual([1]);
  expect(shown(timelineOf([{ timeMs: 0, rig: { cuts: [[0, 1]] } }, steps[0]]))).toEqual([1]);
});

test('a late step takes its place, and a paused player keeps its own', () => {
  const timeline = timelineOf([message(1, 'prepare'), message(3, 'commit'), message(4, 'promise')]);
  const player = new Player(timeline);
  player.step(-1, filter);
  timeline.add([{ timeMs: 0, seat: 0, facts: { isDown: true } }]);
  expect(player.entries[player.place].step.timeMs).toBe(1);
  expect(timeline.entries.map(({ step }) => step.timeMs)).toEqual([0, 1, 3, 4]);
  expect(timeline.world.peers[0].isDown).toBe(true);
});

test('a value that may have lost is not shown as committed', () => {
  const at = (lastCommitted: number) => [
    { role: 'acceptor' as const, state: 'serving', context: { lastCommitted, lastIndex: 2 } },
  ];
  const slots = [1, 2].map((index) => ({ index, ballot: '1.0', text: 'put x' }));
  const { world } = timelineOf([
    { ...message(1, 'accept'), moves: at(1), facts: { slots } },
    { ...message(2, 'learn'), moves: at(2) },
  ]);
  expect(world.peers[1].slots).toEqual([slots[0]]);
});

test('one peer shows what it knows of the others', () => {
  const hello: Hello = { version: 1, mode: 'serve', title: '', seats: [0] };
  const members = [0, 1, 2].map((seat) => ({ seat, voter: true }));
  const followers = [1, 2].map((seat) => ({
    seat,
    lastCommitted: 5,
    lastExecuted: 4,
    isSilent: seat === 2,
  }));
  const moves = [{ role: 'prepareLoop' as const, state: 'leader', context: { leader: '1.0' } }];
  const facts = { members, followers, connected: [1, 2] };
  const { world } = timelineOf([{ timeMs: 0, seat: 0, moves, facts }], [0]);
  const [a, b, c] = standingsOf(world, hello, 0);
  expect([a, b, c]).toMatchObject([
    { office: 'leader' },
    { office: 'follower', log: { lastExecuted: 4 } },
    { office: 'silent' },
  ]);
  expect([linkState(world, a, b), linkState(world, a, c)]).toEqual(['up', 'down']);
  expect(standingsOf(world, hello, 5000)[0].office).toBe('silent');
});

test("rates add up the peers' totals, and pass over a restart", () => {
  const rates = new Rates();
  const report = (seat: number, timeMs: number, requests: number) => {
    const within = [[1, requests / 2] as const, [4, requests] as const];
    rates.add({ timeMs, seat, facts: { traffic: { requests, totalMs: 2 * requests, within } } });
  };
  for (const [at, requests] of [0, 100, 200].entries()) report(0, 500 + 1000 * at, requests);
  for (const [at, requests] of [10, 60, 0].entries()) report(1, 700 + 1000 * at, requests);
  expect(rates.through(9000)).toEqual([
    { second: 1, perSecond: 150, meanMs: 2, p99Ms: 4 },
    { second: 2, perSecond: 100, meanMs: 2, p99Ms: 4 },
  ]);
});

test("the paper's partitions", () => {
  const cuts = (links: readonly (readonly number[])[]) => links.map((it) => it.join('')).join(' ');
  expect(cuts(leaderLosingQuorum([0, 1, 2, 3, 4], 4).cuts)).toBe('01 02 04 12 14 24');
  expect(cuts(chained([0, 1, 2], 0).cuts)).toBe('02');
  expect(cuts(chained([0, 1, 2, 3, 4], 0).cuts)).toBe('02 03 42 43');
  expect(() => leaderLosingQuorum([0, 1, 2], 0)).toThrow('--size 5');
});

test('a simulated run is read, and ends with a leader; a damaged one is refused', async () => {
  const { trace } = await simulate(7, { cluster: { trace: true } });
  const read = (content: unknown) => {
    const file = join(temporaryDirectory(), 'trace.json');
    writeFileSync(file, typeof content === 'string' ? content : JSON.stringify(content));
    return readTrace(file);
  };
  const source = traceSource(await read(trace));
  const hello: Hello = { version: 1, ...source.describe() };
  const { world, entries } = timelineOf(source.opening?.() ?? [], hello.seats);
  expect(entries.map(({ step }) => step)).toEqual(source.opening?.());
  expect(leaderOf(standingsOf(world, hello, 0))).toBeDefined();
  const fired = entries.flatMap(({ step }) => step.moves?.flatMap((move) => move.fired) ?? []);
  expect(fired).toEqual(expect.arrayContaining(['idle:elected:0', 'serving:prepare:1']));

  await expect(read('{')).rejects.toThrow('not JSON');
  await expect(read([])).rejects.toThrow('not a trace');
  await expect(read({ version: 9 })).rejects.toThrow('version 9');
  const { steps, ...head } = trace;
  for (const damage of [{ version: '\x1b[2J' }, { violation: 'broken' }]) {
    await expect(read({ ...head, steps: [steps[0]], ...damage })).rejects.toThrow('not a trace');
  }
  await expect(read({ ...trace, steps: [{ timeMs: 0 }] })).rejects.toThrow('step 1 is malformed');
});
