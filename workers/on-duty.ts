// Runs a worker in one process at a time, and hands it to another when that one dies.
import { randomUUID } from 'node:crypto';
import type { Duties } from '../src/store/schedule/duties.js';
import type { Logger } from '../src/telemetry/log.js';
import { repeat, type RunningWorker } from './repeat.js';

/** A dead worker keeps the duty this long. A living one renews it, and the others ask for it, far more often. */
const DUTY_MS = 6000;
const ASK_MS = 1000;

export function onDuty(duties: Duties, duty: string, log: Logger, start: () => RunningWorker): RunningWorker {
  const holder = randomUUID();
  let working: RunningWorker | undefined;
  const asking = repeat(duty, ASK_MS, log, async (stopping) => {
    if ((await duties.take(duty, holder, DUTY_MS)) && !stopping.aborted) {
      working ??= start();
    } else {
      await working?.stop();
      working = undefined;
    }
  });
  return {
    stop: async () => {
      await asking.stop();
      await working?.stop();
      // If Redis is away, the duty lapses by itself.
      await duties.release(duty, holder).catch(() => undefined);
    },
  };
}
