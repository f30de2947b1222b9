import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { voterCrash } from '../../runtime/explorer/configurations/small.ts';
import { type Replay, replay, type Script } from '../../runtime/explorer/replay.ts';
import { subject } from '../../runtime/explorer/subject.ts';
import { parseTraceFile } from '../../runtime/trace/file.ts';
import { TRACE_VERSION } from '../../runtime/trace/trace.ts';
import { expectCaught, print, subjectWith } from './verdict.ts';

function scriptIn(file: string): Script {
  const { version, script }: Replay['trace'] = parseTraceFile(readFileSync(file, 'utf8'));
  if (version === TRACE_VERSION && script) return script;
  throw new Error(`${file} is not a version ${TRACE_VERSION} trace from the model checker`);
}

const { TRACE } = process.env;

if (TRACE) {
  test(`the steps in ${TRACE} break nothing`, async () => {
    const script = scriptIn(TRACE);
    const { text, trace } = replay(await subjectWith(script.bug), script);
    print(text);
    expect(trace.violation).toBeUndefined();
  });
} else {
  test('a counterexample is short, readable and can be replayed from its file', async () => {
    const bug = 'a promise before the sync';
    const { file, text, trace } = await expectCaught(bug, voterCrash, 'promises never fall');
    expect(text).toMatchInlineSnapshot(`
      "a voter crashes, with a promise before the sync
        1. A times out
             sends prepare to B
        2. B receives prepare from A ballot=1.A index=1
             sends promise to A
        3. B crashes and restarts, its write lost
      Broken: promises never fall (B's promise falls from 1.A to none)
      Replay it: TRACE=.quorate/traces/a-voter-crashes-with-a-promise-before-the-sync.json npx vitest run test/model/replay"
    `);
    const events = trace.steps.map(({ event }) => event.kind);
    expect(events).toEqual(['start', 'start', 'start', 'timer', 'deliver', 'fault', 'start']);

    const script = scriptIn(file);
    expect(replay(await subjectWith(script.bug), script).trace).toEqual(trace);
    expect(replay(subject, script).trace.violation).toBeUndefined();
  });

  test('a step that cannot be taken is named, with those that can', () => {
    const script = { title: '', bounds: voterCrash.bounds, steps: ['A times out', 'A syncs'] };
    expect(() => replay(subject, script)).toThrow(/step 2, "A syncs".*B receives prepare/s);
  });
}
