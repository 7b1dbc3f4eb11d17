// Runs the watcher at its interval, in one process at a time.
import type { Watcher } from '../src/sources/watch/watcher.js';
import type { Logger } from '../src/telemetry/log.js';
import type { Store } from '../src/store/store.js';
import { startScheduled } from './schedule.js';
import type { RunningWorker } from './start-worker.js';

export function startWatching(store: Store, watcher: Watcher, everyMs: number, log: Logger): RunningWorker {
  return startScheduled(store, log, 'watch', everyMs, (stopping) => watcher.run(stopping));
}
