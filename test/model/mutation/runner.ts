/** Runs test files on edited source. One vitest serves them all, and edits stay in its memory. */
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, relative, resolve } from 'node:path';
import { Writable } from 'node:stream';
import { createVitest, type TestCase, type Vitest } from 'vitest/node';
import { areAsleep, cpuMsOf, descendants } from './processes.ts';

/** The unit tests that exercise the mutated code. */
const CHECKS = [
  'test/{machines,actors,model}/**/*.test.ts',
  'test/runtime/{simulator,node,client,protocols,testing}/**/*.test.ts',
];
/** The tests of bugs put back would fail for a mutant that only hides the bug. */
const NOT_CHECKS = ['**/*.slow.test.ts', 'test/model/{mutants,mutation}/**', 'test/model/replay*'];
/** These compare the source with the build, which has no mutant, so they would catch anything. */
const NOT_COMPARED = /^(?!.*another process)/;

const POLL_MS = 250;
/** No unit test sleeps this long. */
const MAX_ASLEEP_MS = 12_000;

export interface Run {
  readonly tests: readonly TestCase[];
  readonly cpuMs: number;
  readonly failure?: { readonly testId?: string; readonly text: string };
}

type Edit = (file: string, source: string) => string;

export class Runner {
  #vitest!: Vitest;
  #edit: Edit = (_, source) => source;
  #edited: readonly string[] = [];
  #asleepMs = 0;
  /** A test that is killed leaves its files behind. */
  readonly #scratch = mkdtempSync(join(tmpdir(), 'qm-'));

  static async start(): Promise<Runner> {
    const runner = new Runner();
    const silence = new Writable({ write: (_chunk, _encoding, done) => done() });
    const transform = (source: string, id: string): string | undefined => {
      const file = relative('.', id);
      return runner.#edited.includes(file) ? runner.#edit(file, source) : undefined;
    };
    const onTestCaseResult = (): void => {
      runner.#asleepMs = 0;
    };
    runner.#vitest = await createVitest(
      'test',
      {
        config: false,
        watch: false,
        cache: false,
        include: CHECKS,
        exclude: NOT_CHECKS,
        testNamePattern: NOT_COMPARED,
        setupFiles: ['test/model/mutation/probe.ts'],
        env: { TMPDIR: runner.#scratch },
        reporters: [{ onTestCaseResult }],
        maxWorkers: 1,
        bail: 1,
        // A limit in real time would count a busy machine as a catch.
        testTimeout: 0,
        hookTimeout: 0,
        expect: { poll: { timeout: 120_000 } },
      },
      { plugins: [{ name: 'mutation', enforce: 'pre', transform }] },
      { stdout: silence, stderr: silence },
    );
    await runner.#vitest.standalone();
    return runner;
  }

  async testFiles(): Promise<string[]> {
    const specifications = await this.#vitest.globTestSpecifications();
    return specifications.map(({ moduleId }) => relative('.', moduleId)).sort();
  }

  /** Replaces the edit before it. */
  edit(files: readonly string[], edit: Edit = (_, source) => source): void {
    for (const file of [...this.#edited, ...files]) this.#vitest.invalidateFile(resolve(file));
    this.#edited = files;
    this.#edit = edit;
  }

  /** Stops at the first failure. A run hangs if it passes `maxCpuMs`, or sleeps and never wakes. */
  async run(file: string, maxCpuMs: number, testIds?: string[]): Promise<Run> {
    const used = (): number => cpuMsOf([process.pid, ...descendants()]);
    const before = used();
    let hang: string | undefined;
    this.#asleepMs = 0;
    const watchdog = setInterval(() => {
      const pids = descendants();
      if (areAsleep(pids)) this.#asleepMs += POLL_MS;
      if (this.#asleepMs > MAX_ASLEEP_MS) hang ??= 'hangs, asleep';
      if (cpuMsOf(pids) > maxCpuMs) hang ??= 'hangs, running';
      if (hang) for (const pid of pids) kill(pid);
    }, POLL_MS);

    const path = resolve(file);
    const specification = this.#vitest.getRootProject().createSpecification(path, { testIds });
    const { testModules, unhandledErrors } = await this.#vitest
      .runTestSpecifications([specification])
      .finally(() => clearInterval(watchdog));
    const module = testModules.find(({ moduleId }) => moduleId === path);
    const tests = [...(module?.children.allTests() ?? [])];
    const failed = tests.find((test) => test.result().state === 'failed');
    const suites = module ? [module, ...module.children.allSuites()] : [];
    const [error] = [
      ...(failed?.result().errors ?? []),
      ...suites.flatMap((suite) => suite.errors()),
      ...(unhandledErrors as Error[]),
    ];
    const cpuMs = used() - before;
    if (!hang && !error) {
      if (tests.some((test) => test.result().state === 'passed')) return { tests, cpuMs };
      throw new Error(`No test of ${file} ran.`);
    }
    const text = [file, failed?.fullName, hang ?? error?.message.split('\n')[0]?.slice(0, 120)];
    return { tests, cpuMs, failure: { testId: failed?.id, text: text.filter(Boolean).join(': ') } };
  }

  async close(): Promise<void> {
    await this.#vitest.close();
    rmSync(this.#scratch, { recursive: true, force: true });
  }
}

function kill(pid: number): void {
  try {
    process.kill(pid, 'SIGKILL');
  } catch {
    // It has ended by itself.
  }
}
