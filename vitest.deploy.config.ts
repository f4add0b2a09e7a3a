import { defineConfig } from 'vitest/config';

/** Run by test/deploy/main.ts, which builds the images and makes the namespaces that these tests need. */
export default defineConfig({
  test: {
    include: ['test/deploy/*.test.ts'],
    setupFiles: 'test/support/setup.ts',
    reporters: [['verbose', { summary: false }]],
    // Each test builds on the one before.
    bail: 1,
    testTimeout: 300_000,
    hookTimeout: 300_000,
    expect: { poll: { timeout: 60_000, interval: 500 } },
  },
});
