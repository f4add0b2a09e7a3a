import { defineConfig } from 'vitest/config';
import { ALONE, LongestFirst, QUICK, QUIET, SLOW } from './test/support/tiers.js';

const shared = {
  setupFiles: 'test/support/setup.ts',
  // Each worker loads a module only once.
  isolate: false,
  maxConcurrency: 12,
  testTimeout: 120_000,
  hookTimeout: 120_000,
  expect: { poll: { timeout: 20_000, interval: 50 } },
};

const withPrograms = { globalSetup: 'test/support/fetch-programs.ts' };

export default defineConfig({
  test: {
    globalSetup: 'test/support/global-setup.ts',
    sequence: { sequencer: LongestFirst },
    projects: [
      // These keep the cores busy, so they are over before the first call.
      {
        test: { ...shared, name: 'quick', include: QUICK, maxWorkers: 5, sequence: { groupOrder: 1 } },
      },
      // Calls take as long as they sound, and spend that time waiting, so more run at once.
      {
        test: {
          ...shared,
          name: 'slow',
          include: SLOW,
          ...withPrograms,
          maxWorkers: 7,
          sequence: { groupOrder: 2 },
        },
      },
      {
        test: { ...shared, ...withPrograms, name: 'quiet', include: QUIET, maxWorkers: 3, sequence: { groupOrder: 3 } },
      },
      { test: { ...shared, ...withPrograms, name: 'alone', include: ALONE, sequence: { groupOrder: 4 } } },
    ],
  },
});
