import { defineConfig } from 'vitest/config';

// Tests wait on conditions, so generous limits cost nothing unless one fails.
const limits = { testTimeout: 180_000, hookTimeout: 90_000, expect: { poll: { timeout: 90_000, interval: 25 } } };

// A worker imports the broker once for all its files, so a test must undo whatever it changes in its process.
const project = (name, include, exclude = []) => ({
  test: { ...limits, name, include, exclude, isolate: false },
});

/** Folders of test/ that take long or need more tools. Each has its own npm script. */
const APART = ['crash', 'deploy', 'browser'];

/** These start dozens of processes or make thousands of requests, and together take longer than all the rest. */
const HEAVY = [
  'test/{cli,files,manual}/*.test.ts',
  'test/operator/{descriptions,example-receiver,operator,warnings}.test.ts',
  'test/reading/{near-misses,spellings}.test.ts',
  'test/relay/link.test.ts',
  'test/security/{hospital-network,input,limits,long-lists,secrets}.test.ts',
  'test/watch/{changes,dialects}.test.ts',
  'test/store/{aof-repair,backup,backup-model,own-redis,redis-setup,redis-trouble,shared-logs,shared-redis,staging}.test.ts',
];

export default defineConfig({
  test: {
    // Most of a test's time is spent waiting for a lease or a retry, so more files run than there are cores.
    maxWorkers: 4,
    globalSetup: 'test/support/global-setup.ts',
    projects: [
      project('main', ['test/**/*.test.ts'], [...APART.map((name) => `test/${name}`), 'test/interop', ...HEAVY]),
      project('heavy', HEAVY),
      ...APART.map((name) => project(name, [`test/${name}/*.test.ts`])),
      // Its hooks fetch and start real servers, on a new machine from nothing.
      { test: { ...project('interop', ['test/interop/*.test.ts']).test, hookTimeout: 600_000 } },
    ],
  },
});
