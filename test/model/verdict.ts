/** Runs the explorer for a test: prints what it did, and writes down any counterexample. */

import { mkdirSync, writeFileSync } from 'node:fs';
import { expect } from 'vitest';
import { describeBounds } from '../../runtime/explorer/bounds.ts';
import { BUGS, type Bug } from '../../runtime/explorer/bugs/bugs.ts';
import { importMutant } from '../../runtime/explorer/bugs/mutate.ts';
import { type Configuration, type Exploration, explore } from '../../runtime/explorer/explore.ts';
import type { Invariant } from '../../runtime/explorer/invariants.ts';
import { replay, type Script } from '../../runtime/explorer/replay.ts';
import { type Subject, subject } from '../../runtime/explorer/subject.ts';
import { formatTraceFile } from '../../runtime/trace/file.ts';

const TRACE_FOLDER = '.quorate/traces';

export async function subjectWith(bug: Bug | undefined): Promise<Subject> {
  if (!bug) return subject;
  return (await importMutant<{ subject: Subject }>('runtime/explorer/subject.ts', BUGS[bug]))
    .subject;
}

/** Straight to the terminal, because reporters may hide what a passing test logs. */
export function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

function writeCounterexample(subject: Subject, script: Script) {
  const { text, trace } = replay(subject, script);
  const file = `${TRACE_FOLDER}/${script.title.replaceAll(/\W+/g, '-')}.json`;
  mkdirSync(TRACE_FOLDER, { recursive: true });
  writeFileSync(file, formatTraceFile(trace));
  return {
    file,
    trace,
    text: `${text}\nReplay it: TRACE=${file} npx vitest run test/model/replay`,
  };
}

export async function expectSafe(configuration: Configuration): Promise<Exploration> {
  const { name, bounds } = configuration;
  const exploration = await explore(subject, configuration);
  const { states, depth, ending, counterexample, unwitnessed } = exploration;
  const outcome = `depth ${depth}, ${ending}`;
  print(`${name}: ${states.toLocaleString('en')} states, ${outcome}\n  ${describeBounds(bounds)}`);
  if (counterexample) {
    expect.fail(
      writeCounterexample(subject, { title: name, bounds, steps: counterexample.steps }).text,
    );
  }
  expect(ending).toBe('finished');
  expect(unwitnessed, 'what never happened').toEqual([]);
  return exploration;
}

/** The bug must break the invariant, and the steps that are reported must break it again. */
export async function expectCaught(bug: Bug, configuration: Configuration, invariant: Invariant) {
  const { name, bounds } = configuration;
  const mutant = await subjectWith(bug);
  const { counterexample, states } = await explore(mutant, { name, bounds, witnesses: {} });
  if (!counterexample) expect.fail(`"${name}" finds nothing wrong in ${states} states`);
  const { violation, steps } = counterexample;
  const written = writeCounterexample(mutant, {
    title: `${name}, with ${bug}`,
    bounds,
    bug,
    steps,
  });
  print(`${bug}: breaks "${violation.invariant}" in ${steps.length} steps`);
  expect(violation.invariant, written.text).toBe(invariant);
  expect(written.trace.violation).toEqual({ invariant, detail: violation.message });
  return written;
}
