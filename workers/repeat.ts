// Repeats a background task on this process's own timer, which neither a step of the clock nor a lost key can stop.
import { setTimeout as sleep } from 'node:timers/promises';
import { faultReporter, type Logger } from '../src/telemetry/log.js';

/** A stop waits this long for work that is under way, since Redis may be away. */
export const STOP_MS = 3000;

const LONGEST_TIMER_MS = 2 ** 31 - 1;

export interface RunningWorker {
  stop: () => Promise<void>;
}

/** Runs the task now, and then at the interval, never beside itself. The signal tells it that it is to stop. */
export function repeat(
  name: string,
  everyMs: number,
  log: Logger,
  task: (stopping: AbortSignal) => Promise<void>,
): RunningWorker {
  const reportFault = faultReporter(log.child({ task: name }), 'a worker met a fault, and carries on');
  const stopping = new AbortController();
  const { signal } = stopping;
  const loop = async (): Promise<void> => {
    while (!signal.aborted) {
      const nextAt = performance.now() + Math.min(everyMs, LONGEST_TIMER_MS);
      await task(signal).catch(reportFault);
      await sleep(Math.max(0, nextAt - performance.now()), undefined, { signal }).catch(() => undefined);
    }
  };
  const looping = loop();
  return {
    stop: async () => {
      stopping.abort();
      await Promise.race([looping, sleep(STOP_MS, undefined, { ref: false })]);
    },
  };
}
