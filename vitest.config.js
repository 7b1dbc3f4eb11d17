import { defineConfig } from 'vitest/config';

// Tests wait on conditions, so generous limits cost nothing unless one fails.
const limits = { testTimeout: 90_000, hookTimeout: 90_000, expect: { poll: { timeout: 30_000, interval: 25 } } };

export default defineConfig({
  test: {
    // Most of a test's time is spent waiting for a lease or a retry, so more files run than there are cores.
    maxWorkers: 3,
    globalSetup: 'test/support/fetch-redis.ts',
    projects: [
      { test: { ...limits, name: 'main', include: ['test/**/*.test.ts'], exclude: ['test/{browser,deploy}'] } },
      { test: { ...limits, name: 'deploy', include: ['test/deploy/*.test.ts'] } },
      { test: { ...limits, name: 'browser', include: ['test/browser/*.test.ts'] } },
    ],
  },
});
