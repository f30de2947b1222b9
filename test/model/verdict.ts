/** Runs the explorer for a test, and prints what it did. */
import { expect } from 'vitest';
import { describeBounds } from '../../runtime/explorer/bounds.ts';
import type { Bug } from '../../runtime/explorer/bugs/bugs.ts';
import { CATCHES } from '../../runtime/explorer/bugs/catches.ts';
import { check, chooseConfiguration } from '../../runtime/explorer/check.ts';
import type { Configuration } from '../../runtime/explorer/explore.ts';
import { loadVariant } from '../../runtime/explorer/variant.ts';
import { readTrace } from '../../runtime/trace/file.ts';

/** Straight to the terminal, because reporters may hide what a passing test logs. */
function print(text: string): void {
  process.stdout.write(`${text}\n`);
}

export async function expectSafe(configuration: Configuration) {
  const verdict = await check(await loadVariant({}), configuration, { maxMemoryBytes: Infinity });
  print(`${verdict.text}\n  ${describeBounds(configuration.bounds)}`);
  expect(verdict.kind, verdict.text).toBe('passed');
  return verdict;
}

/** The bug must break its invariant, and the steps that are saved must break it again. */
export async function expectCaught(bug: Bug) {
  const [, invariant] = CATCHES[bug];
  const configuration = chooseConfiguration(undefined, undefined, bug);
  const verdict = await check(await loadVariant({ bug }), configuration);
  expect(verdict.invariant, verdict.text).toBe(invariant);
  print(`${bug}: breaks "${invariant}" in ${verdict.steps.length} steps`);
  const trace = await readTrace(verdict.traceFile);
  expect(trace.violation.invariant).toBe(invariant);
  return { ...verdict, trace };
}
