// Runs the watcher at its interval, in one process at a time.
import { randomUUID } from 'node:crypto';
import type { Watcher } from '../src/sources/watch/watcher.js';
import type { Store } from '../src/store/store.js';
import type { Logger } from '../src/telemetry/log.js';
import { repeat, type RunningWorker } from './repeat.js';

const DUTY = 'watching';

/** A dead worker keeps the duty this long. A living one renews it, and the others ask for it, far more often. */
const DUTY_MS = 6000;
const ASK_MS = 1000;

export function startWatching({ duties }: Store, watcher: Watcher, everyMs: number, log: Logger): RunningWorker {
  const holder = randomUUID();
  let polling: RunningWorker | undefined;
  const asking = repeat('watch', ASK_MS, log, async (stopping) => {
    if ((await duties.take(DUTY, holder, DUTY_MS)) && !stopping.aborted) {
      polling ??= repeat('watch', everyMs, log, (signal) => watcher.run(signal));
    } else {
      await polling?.stop();
      polling = undefined;
    }
  });
  return {
    stop: async () => {
      await asking.stop();
      await polling?.stop();
      // If Redis is away, the duty lapses by itself.
      await duties.release(DUTY, holder).catch(() => undefined);
    },
  };
}
