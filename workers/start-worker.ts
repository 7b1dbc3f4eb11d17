// Starts a BullMQ worker with timings that suit a broker, and a stop that does not wait for Redis.
import { setTimeout as sleep } from 'node:timers/promises';
import { type Job, Worker } from 'bullmq';
import { Redis } from 'ioredis';
import { faultReporter, type Logger } from '../src/telemetry/log.js';
import { QUEUE_PREFIX } from '../src/store/keys.js';
import { waitingOutOutages } from '../src/store/redis/address.js';
import type { Store } from '../src/store/store.js';
import type { QueueName } from '../src/store/schedule/wakeups.js';

/** With BullMQ's defaults a dead worker's job waits up to a minute; with these, ten seconds. */
const LOCK_MS = 6000;
const STALL_CHECK_MS = 2000;

/** BullMQ's own close waits for Redis, which may be away. */
const CLOSE_MS = 3000;

export interface RunningWorker {
  stop: () => Promise<void>;
}

export function startWorker<Data>(
  store: Store,
  log: Logger,
  name: QueueName,
  concurrency: number,
  process: (job: Job<Data>) => Promise<void>,
): RunningWorker {
  const reportFault = faultReporter(log.child({ queue: name }), 'a worker met a fault, and carries on');
  const connection = new Redis(waitingOutOutages(store.address)).on('error', () => undefined);
  // A failed job would keep its error's text in Redis; the next sweep or schedule repeats the work anyway.
  const worker = new Worker<Data>(name, (job) => process(job).catch(reportFault), {
    connection,
    prefix: QUEUE_PREFIX,
    concurrency,
    lockDuration: LOCK_MS,
    stalledInterval: STALL_CHECK_MS,
    runRetryDelay: 500,
    drainDelay: 1,
  });
  worker.on('error', (fault) => log.debug({ queue: name, fault }, 'the queue is out of reach'));
  return {
    stop: async () => {
      await Promise.race([worker.close(connection.status !== 'ready'), sleep(CLOSE_MS, undefined, { ref: false })]);
      connection.disconnect();
    },
  };
}
