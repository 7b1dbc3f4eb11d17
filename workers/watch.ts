// Runs the watcher at its interval, in one process at a time.
import type { Watcher } from '../src/sources/watch/watcher.js';
import type { Store } from '../src/store/store.js';
import type { Logger } from '../src/telemetry/log.js';
import { onDuty } from './on-duty.js';
import { repeat, type RunningWorker } from './repeat.js';

export function startWatching({ duties }: Store, watcher: Watcher, everyMs: number, log: Logger): RunningWorker {
  return onDuty(duties, 'watching', log, () => repeat('watch', everyMs, log, (signal) => watcher.run(signal)));
}
