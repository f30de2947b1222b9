import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { createMachine } from 'xstate';
import { checkChart } from '../../../runtime/testing/index.ts';
import { readTrace } from '../../../runtime/trace/file.ts';
import { temporaryDirectory } from '../../cluster/harness.ts';

test("a chart's trace has the transitions taken, and a damaged one is refused", async () => {
  const file = join(temporaryDirectory(), 'trace.json');
  const chart = createMachine({
    initial: 'a',
    states: { a: { on: { go: 'b' } }, b: { always: 'c' }, c: {} },
  });
  const invariant = (snapshot) => !snapshot.matches('c');
  await expect(
    checkChart(chart, { events: [{ type: 'go' }], invariant, trace: file }),
  ).rejects.toThrow('BROKEN');
  const trace = await readTrace(file);
  expect(trace.steps).toMatchObject([
    { fired: [] },
    { fired: ['a:go:0', 'b:always:0'], instances: [{ active: ['c'], context: [] }] },
  ]);

  const damages = [
    [(it) => Object.assign(it, { charts: null }), 'it has no charts'],
    [(it) => it.charts.chart.states.shift(), 'its chart "chart" is malformed'],
    [(it) => it.charts.chart.transitions[0].targets.push('z'), 'its chart "chart" is malformed'],
    [(it) => it.steps[1].instances[0].active.push('z'), 'step 2 is malformed. Run the test'],
    [(it) => Object.assign(it.steps[0].instances[0], { name: 'constructor' }), 'step 1 is'],
    [(it) => it.steps.push(null), 'step 3 is malformed'],
    [(it) => it.steps.splice(0), 'it has no steps'],
  ] as const;
  for (const [damage, message] of damages) {
    const copy = structuredClone(trace);
    damage(copy);
    writeFileSync(file, JSON.stringify(copy));
    await expect(readTrace(file)).rejects.toThrow(message);
  }
});
