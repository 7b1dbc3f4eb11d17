// Repeats a background task through BullMQ, and mends its schedule after an outage.
import type { Logger } from '../src/telemetry/log.js';
import type { Store } from '../src/store/store.js';
import { openQueue, type QueueName } from '../src/store/schedule/wakeups.js';
import { type RunningWorker, startWorker } from './start-worker.js';

const CHECK_MS = 2000;

/** Runs a task at an interval, in one process at a time. The signal tells it that this process is stopping. */
export function startScheduled(
  store: Store,
  log: Logger,
  name: QueueName,
  everyMs: number,
  task: (stopping: AbortSignal) => Promise<void>,
): RunningWorker {
  const queue = openQueue(name, store.queueConnection);

  // Each run schedules the next, so a write that an outage swallowed would end the chain for good.
  const keepScheduled = async (): Promise<void> => {
    const [scheduler, jobs] = await Promise.all([
      queue.getJobScheduler(name),
      queue.getJobCountByTypes('delayed', 'waiting', 'active'),
    ]);
    if (scheduler?.every === everyMs && jobs > 0) return;
    await queue.setGlobalConcurrency(1);
    await queue.upsertJobScheduler(
      name,
      { every: everyMs },
      { name, opts: { removeOnComplete: true, removeOnFail: true } },
    );
  };
  const check = (): void => void keepScheduled().catch(() => undefined);
  const timer = setInterval(check, CHECK_MS);
  check();

  const stopping = new AbortController();
  const worker = startWorker(store, log, name, 1, () => task(stopping.signal));
  return {
    stop: async () => {
      clearInterval(timer);
      stopping.abort();
      await worker.stop();
      await queue.close();
    },
  };
}
