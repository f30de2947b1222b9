import { defineConfig } from 'vitest/config';

/** The default of one second would make a test of every poll on a busy machine. */
const expect = { poll: { timeout: 30_000 } };
/** These keep virtual time or none, so they can share the machine. */
const shared = { maxWorkers: '100%', testTimeout: 60_000, expect };
/** Real peers keep real time, so they get the machine to themselves. */
const alone = { fileParallelism: false, testTimeout: 120_000, hookTimeout: 60_000, expect };

const SLOW = 'test/**/*.slow.test.ts';
const SIMULATED = 'test/{runtime/simulator,model/mutants}/*.slow.test.ts';

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/cluster/**', SLOW],
          ...shared,
        },
      },
      { test: { name: 'check', include: ['test/**/*.check.ts'], ...shared, testTimeout: 600_000 } },
      { test: { name: 'seeds', include: [SIMULATED], ...shared, testTimeout: 600_000 } },
      {
        test: {
          name: 'cluster',
          include: ['test/cluster/**/*.test.ts'],
          exclude: [SLOW],
          sequence: { groupOrder: 1 },
          ...alone,
        },
      },
      {
        test: {
          name: 'slow',
          include: [SLOW],
          exclude: [SIMULATED],
          sequence: { groupOrder: 2 },
          ...alone,
        },
      },
    ],
  },
});
