import { expect, test } from 'vitest';
import { voterCrash } from '../../runtime/explorer/configurations/small.ts';
import { inNumbers, replay } from '../../runtime/explorer/replay.ts';
import { subject } from '../../runtime/explorer/subject.ts';
import { loadVariant } from '../../runtime/explorer/variant.ts';
import { formatEvent } from '../../runtime/trace/trace.ts';
import { expectCaught } from './verdict.ts';

test('a counterexample is short, readable and can be replayed from its file', async () => {
  const { text, trace } = await expectCaught('a promise before the sync');
  expect(text).toMatchInlineSnapshot(`
    "a voter crashes, with a promise before the sync
      1. A times out
           sends prepare to B
      2. B receives prepare from A ballot=1.A index=1
           sends promise to A
      3. B crashes and restarts, its write lost
    Broken: promises never fall (B's promise falls from 1.A to none)
    Step through it: quorate inspect .quorate/traces/a-voter-crashes-with-a-promise-before-the-sync.json
    There, peers A to D are 0 to 3."
  `);
  // The promise that offends never arrives, and the page numbers its peers.
  const events = trace.steps.map(({ event }) => event.kind).join(' ');
  expect(events).toBe('start start start timer deliver drop fault start');
  expect(formatEvent(trace.steps[5].event)).toMatch('1 -> 0 prepareLoop: promise');
  expect(trace.violation.detail).toBe("peer 1's promise falls from 1.0 to none");

  const { script } = trace;
  expect(replay((await loadVariant(script)).subject, script).trace).toEqual(trace);
  expect(replay(subject, script).trace.violation).toBeUndefined();
});

test('an Accept that offends as it is sent ends the trace', async () => {
  const { trace } = await expectCaught('a ballot reused after a restart');
  expect(trace.steps.at(-1).event).toMatchObject({ from: 0, message: { type: 'accept' } });
});

test('peers, ballots and memberships are put in numbers', () => {
  expect(inNumbers('B grants add D, but ABd is chosen at 12.C')).toBe(
    'peer 1 grants add peer 3, but members 0,1,3(learner) is chosen at 12.2',
  );
});

test('a step that cannot be taken is named, with those that can', () => {
  const script = { title: '', bounds: voterCrash.bounds, steps: ['A times out', 'A syncs'] };
  expect(() => replay(subject, script)).toThrow(/step 2, "A syncs".*B receives prepare/s);
});
