/** Runs before each test file, and notes on each test the mutants that it could tell apart. */
import { beforeEach } from 'vitest';

declare module 'vitest' {
  interface TaskMeta {
    reached?: number[];
    /** Since the test before: while modules loaded, or in a hook that several tests share. */
    reachedBefore?: number[];
    cpuMs?: number;
  }
}

const reached = new Set<number>();
const lefts: unknown[] = [];

const mutationProbe = {
  reach(mutant: number, value: unknown): unknown {
    reached.add(mutant);
    return value;
  },
  unless(mutant: number, constant: boolean, value: unknown): unknown {
    if (value !== constant) reached.add(mutant);
    return value;
  },
  guard(mutant: number, guard: (args: unknown) => boolean): unknown {
    const probed = (args: unknown): unknown => mutationProbe.unless(mutant, true, guard(args));
    return Object.defineProperty(probed, 'name', { value: guard.name });
  },
  left(mutant: number, value: unknown): unknown {
    lefts[mutant] = value;
    return value;
  },
  right(mutant: number, value: unknown): unknown {
    // biome-ignore lint/suspicious/noDoubleEquals: an ordering compares a bigint with a number too
    if (value == lefts[mutant]) reached.add(mutant);
    return value;
  },
};
Object.assign(globalThis, { mutationProbe });

function takeReached(): number[] {
  const mutants = [...reached];
  reached.clear();
  return mutants;
}

beforeEach(({ task, onTestFinished }) => {
  task.meta.reachedBefore = takeReached();
  const start = process.cpuUsage();
  onTestFinished(() => {
    const { user, system } = process.cpuUsage(start);
    task.meta.cpuMs = Math.round((user + system) / 1000);
    task.meta.reached = takeReached();
  });
});
