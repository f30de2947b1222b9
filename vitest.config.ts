import { defineConfig } from 'vitest/config';

const processes = { testTimeout: 120_000, hookTimeout: 60_000, fileParallelism: false };

export default defineConfig({
  test: {
    projects: [
      {
        test: {
          name: 'unit',
          include: ['test/**/*.test.ts'],
          exclude: ['test/cluster/**', '**/*.slow.test.ts'],
          testTimeout: 60_000,
        },
      },
      { test: { name: 'check', include: ['test/**/*.check.ts'], testTimeout: 600_000 } },
      // Real peers keep real time, so they get the machine to themselves.
      {
        test: {
          name: 'cluster',
          include: ['test/cluster/**/*.test.ts'],
          exclude: ['**/*.slow.test.ts'],
          sequence: { groupOrder: 1 },
          ...processes,
        },
      },
      {
        test: {
          name: 'slow',
          include: ['test/**/*.slow.test.ts'],
          sequence: { groupOrder: 2 },
          ...processes,
        },
      },
    ],
  },
});
