import { defineConfig } from 'vitest/config';

/** The default of one second would make a test of every poll on a busy machine. */
const expect = { poll: { timeout: 30_000 } };
/** These keep virtual time or none, so they can share the machine. */
const shared = { maxWorkers: '100%', testTimeout: 60_000, expect };
/** Real peers keep real time, so they get the machine to themselves. */
const alone = { fileParallelism: false, testTimeout: 120_000, hookTimeout: 60_000, expect };

const SLOW = 'test/**/*.slow.test.ts';
const SIMULATED = 'test/{runtime/simulator,model/mutants}/*.slow.test.ts';
/** These start few peers or none, and depend on no timeout of the protocol's. */
const UNTIMED = [
  'test/package/*.slow.test.ts',
  'test/{actors,machines,runtime/cli,runtime/protocols}/**/*.slow.test.ts',
  'test/interop/{differences,http2}.slow.test.ts',
  'test/cluster/{cli-keys,machine-access,security-protocols,upgrade/state}.slow.test.ts',
];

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
          name: 'untimed',
          include: UNTIMED,
          sequence: { groupOrder: 2 },
          ...alone,
          fileParallelism: true,
          maxWorkers: 2,
        },
      },
      {
        test: {
          name: 'slow',
          include: [SLOW],
          exclude: [SIMULATED, ...UNTIMED],
          sequence: { groupOrder: 3 },
          ...alone,
        },
      },
    ],
  },
});
