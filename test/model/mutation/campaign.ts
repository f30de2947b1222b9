/** Takes one sample through the baseline and the checks, and saves each result as it comes. */
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { applyMutant, applyProbes, type Mutant } from './mutants.ts';
import { type Baseline, type Check, plan } from './plan.ts';
import type { Runner } from './runner.ts';
import { hashOf } from './sample.ts';

export interface Result {
  caughtBy?: string;
  /** The names of the checks that the mutant has passed. */
  readonly passed: string[];
  /** How many more could tell it apart, but were beyond the budget. */
  untried: number;
}

export interface Saved {
  readonly keys: readonly string[];
  readonly baselines: Record<string, Baseline>;
  readonly results: Record<string, Result>;
  /** The tests that pass with no mutant when the rest of their file is left out. */
  readonly controls: string[];
  cpuMs: number;
}

const MAX_BASELINE_MS = 300_000;
const hangMs = ({ cpuMs }: Check): number => 4 * cpuMs + 3000;

export class Campaign {
  readonly saved: Saved;
  readonly #path: string;
  readonly #runner: Runner;

  /** If `path` has a sample already, it is resumed and `keys` are ignored. */
  constructor(path: string, keys: readonly string[], runner: Runner) {
    this.#path = path;
    this.#runner = runner;
    this.saved = existsSync(path)
      ? JSON.parse(readFileSync(path, 'utf8'))
      : { keys, baselines: {}, results: {}, controls: [], cpuMs: 0 };
  }

  /** Runs each test file that is new or has changed with no mutant, and returns the failures. */
  async runBaseline(mutants: readonly Mutant[]): Promise<string[]> {
    const { baselines, keys } = this.saved;
    const files = await this.#runner.testFiles();
    for (const file of Object.keys(baselines)) if (!files.includes(file)) delete baselines[file];
    const places = mutants.map(({ key }) => keys.indexOf(key));
    this.#runner.edit(
      mutants.map(({ file }) => file),
      (file, source) => applyProbes(file, source, mutants),
    );
    const failures: string[] = [];
    for (const file of files) {
      const hash = hashOf(readFileSync(file, 'utf8')).slice(0, 8);
      if (baselines[file]?.hash === hash) continue;
      const run = await this.#run(file, MAX_BASELINE_MS);
      if (run.failure) {
        failures.push(run.failure.text);
        continue;
      }
      const passed = run.tests.filter((test) => test.result().state === 'passed');
      const shared = passed.flatMap((test) => test.meta().reachedBefore ?? []);
      const tests = passed.map((test) => {
        const { cpuMs = 0, reached = [] } = test.meta();
        const numbers = [...new Set([...shared, ...reached])];
        return { id: test.id, cpuMs, reached: numbers.map((number) => places[number] ?? -1) };
      });
      const startMs = tests.reduce((rest, { cpuMs }) => rest - cpuMs, run.cpuMs);
      baselines[file] = { hash, startMs, tests };
      this.#save();
    }
    return failures;
  }

  /** Runs the checks that the mutant has not yet passed, until one fails or the budget is spent. */
  async judge(mutant: Mutant, budgetMs: number): Promise<Result> {
    const { keys, baselines, results } = this.saved;
    const result = results[mutant.key] ?? { passed: [], untried: 0 };
    const mutated = applyMutant(readFileSync(mutant.file, 'utf8'), mutant);
    this.#runner.edit([mutant.file], () => mutated);
    let leftMs = budgetMs;
    result.untried = 0;
    for (const check of plan(mutant.file, keys.indexOf(mutant.key), baselines)) {
      if (result.passed.includes(check.name)) continue;
      if (check.cpuMs > leftMs) {
        result.untried++;
        continue;
      }
      const { failure, cpuMs } = await this.#run(check.file, hangMs(check), check.testIds);
      if (failure) {
        if (check.testIds) await this.#control(check, failure.testId);
        result.caughtBy = failure.text;
        break;
      }
      result.passed.push(check.name);
      leftMs -= cpuMs;
    }
    results[mutant.key] = result;
    this.#save();
    return result;
  }

  /** The baseline ran whole files, and a test might fail only for want of those before it. */
  async #control(check: Check, testId: string | undefined): Promise<void> {
    const name = testId ?? `${check.testIds}`;
    if (this.saved.controls.includes(name)) return;
    this.#runner.edit([]);
    const { failure } = await this.#run(check.file, hangMs(check), name.split(','));
    if (failure) throw new Error(`This fails by itself with no mutant: ${failure.text}`);
    this.saved.controls.push(name);
  }

  async #run(file: string, maxCpuMs: number, testIds?: string[]) {
    const run = await this.#runner.run(file, maxCpuMs, testIds);
    this.saved.cpuMs += run.cpuMs;
    return run;
  }

  #save(): void {
    mkdirSync(dirname(this.#path), { recursive: true });
    writeFileSync(`${this.#path}.new`, JSON.stringify(this.saved));
    renameSync(`${this.#path}.new`, this.#path);
  }
}
