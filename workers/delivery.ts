// The BullMQ worker that starts a turn for each wake-up.
import { type TurnPool, DELIVERY_SLOTS } from '../src/delivery/turn-pool.js';
import type { Logger } from '../src/telemetry/log.js';
import type { Store } from '../src/store/store.js';
import type { SubscriptionKey } from '../src/store/subscriptions/subscription.js';
import { type RunningWorker, startWorker } from './start-worker.js';

/** A job names a subscription and nothing else; the turn finds out what it is owed. */
export function startDeliveryWorker(store: Store, pool: TurnPool, log: Logger): RunningWorker {
  store.wakeups.nearby = pool;
  const worker = startWorker<SubscriptionKey>(store, log, 'delivery', DELIVERY_SLOTS, (job) => pool.visit(job.data));
  return {
    stop: async () => {
      await Promise.all([worker.stop(), pool.stop()]);
      // A job that was already on its way may have started one more turn.
      await pool.stop();
    },
  };
}
