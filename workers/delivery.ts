// The BullMQ worker that starts a turn for each wake-up.
import { setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'bullmq';
import { DELIVERY_SLOTS, type TurnPool } from '../src/delivery/turn-pool.js';
import { QUEUE_PREFIX } from '../src/redis/keys.js';
import { waitingOutOutages } from '../src/redis/address.js';
import { newClient } from '../src/redis/connect.js';
import { DELIVERY_QUEUE } from '../src/store/schedule/wakeups.js';
import type { Store } from '../src/store/store.js';
import type { SubscriptionKey } from '../src/store/subscriptions/subscription.js';
import type { Logger } from '../src/telemetry/log.js';
import { type RunningWorker, STOP_MS } from './task.js';

/** With BullMQ's defaults a dead worker's job lingers for up to a minute; with these, ten seconds. */
const LOCK_MS = 6000;
const STALL_CHECK_MS = 2000;

/** A job names a subscription and nothing else; the turn finds out what it is owed. */
export function startDeliveryWorker(store: Store, pool: TurnPool, log: Logger): RunningWorker {
  const connection = newClient(waitingOutOutages(store.address));
  const worker = new Worker<SubscriptionKey>(DELIVERY_QUEUE, (job) => pool.visit(job.data), {
    connection,
    prefix: QUEUE_PREFIX,
    concurrency: DELIVERY_SLOTS,
    lockDuration: LOCK_MS,
    stalledInterval: STALL_CHECK_MS,
    runRetryDelay: 500,
    drainDelay: 1,
  });
  worker.on('error', (fault) => log.debug({ fault }, 'the queue is out of reach'));

  const stopTakingJobs = async (): Promise<void> => {
    await Promise.race([worker.close(connection.status !== 'ready'), sleep(STOP_MS, undefined, { ref: false })]);
    connection.disconnect();
  };
  return {
    stop: async () => {
      await Promise.all([stopTakingJobs(), pool.stop()]);
      // A job that was already on its way may have started one more turn.
      await pool.stop();
    },
  };
}
