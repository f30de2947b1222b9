/** Which tests to run on a mutant, and in what order. */

/** A test file's run with no mutant, in which it passed. */
export interface Baseline {
  readonly hash: string;
  /** What the file costs apart from its tests. */
  readonly startMs: number;
  readonly tests: readonly {
    readonly id: string;
    readonly cpuMs: number;
    /** The places in the sample of the mutants that would have changed a value or an effect. */
    readonly reached: readonly number[];
  }[];
}

export interface Check {
  /** Changes with the file's text, so that a mutant that passed meets the new tests. */
  readonly name: string;
  readonly file: string;
  /** The whole file, if absent. */
  readonly testIds?: string[];
  readonly cpuMs: number;
}

/** Tests are grouped up to this cost, since each run has to start a worker. */
const GROUP_MS = 1500;

const costOf = (tests: Baseline['tests']): number =>
  tests.reduce((sum, { cpuMs }) => sum + cpuMs, 0);

/** A test is likelier to catch a mutant for each folder or name that their paths share. */
function likelihood(source: string, test: string): number {
  const words = test.split(/[/.]/);
  const shared = source.split(/[/.]/).filter((word) => word !== 'ts' && words.includes(word));
  const isOfWholeCluster = /^test\/(model|runtime\/simulator)\//.test(test);
  return 2 ** Math.max(new Set(shared).size, isOfWholeCluster ? 1 : 0);
}

export function plan(source: string, mutant: number, baselines: Record<string, Baseline>): Check[] {
  const checks = Object.entries(baselines).flatMap(([file, { hash, startMs, tests }]) => {
    const reaching = tests.filter(({ reached }) => reached.includes(mutant));
    if (reaching.length === 0) return [];
    const name = `${file} ${hash}`;
    if (costOf(tests) < GROUP_MS / 2) return [{ name, file, cpuMs: startMs + costOf(tests) }];
    const groups: (typeof reaching)[] = [];
    for (const test of reaching.sort((a, b) => a.cpuMs - b.cpuMs)) {
      const last = groups.at(-1);
      if (last && costOf(last) + test.cpuMs <= GROUP_MS) last.push(test);
      else groups.push([test]);
    }
    return groups.map((group, at) => ({
      name: `${name} ${at}`,
      file,
      testIds: group.map(({ id }) => id),
      cpuMs: startMs + costOf(group),
    }));
  });
  const rank = ({ file, cpuMs }: Check): number => cpuMs / likelihood(source, file);
  return checks.sort((a, b) => rank(a) - rank(b));
}
