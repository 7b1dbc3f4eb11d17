// Puts the watcher's report into words, the same for the console and the command line.
import type { WatcherReport } from './schemas.js';

/** As in the alert rule. */
const BEHIND_MS = 120_000;

/** Why the watcher is not seeing changes now, if it is not. */
export function whyBehind({ source, error, caughtUpAt, types }: WatcherReport): string | undefined {
  if (source === undefined) return undefined;
  if (error !== undefined) return `The watcher is failing. ${error}`;
  const waiting = types.reduce((sum, { waitingCount = 0 }) => sum + waitingCount, 0);
  if (waiting > 0) return `The watcher is catching up: ${waiting} changes are waiting.`;
  if (caughtUpAt === undefined) return 'The watcher has not read the server yet.';
  return Date.now() - caughtUpAt > BEHIND_MS ? 'The watcher has not caught up; is a worker running?' : undefined;
}
