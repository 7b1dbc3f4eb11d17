import type { Watcher } from '../src/detector/watch/watcher.js';
import type { Logger } from '../src/ops/log.js';
import type { Store } from '../src/store/store.js';
import { startScheduled } from './schedule.js';
import type { RunningWorker } from './start-worker.js';

export function startWatching(store: Store, watcher: Watcher, everyMs: number, log: Logger): RunningWorker {
  return startScheduled(store, log, 'watch', everyMs, (stopping) => watcher.run(stopping));
}
