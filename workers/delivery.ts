import { type Courier, DELIVERY_SLOTS } from '../src/delivery/courier.js';
import type { Logger } from '../src/telemetry/log.js';
import type { Store } from '../src/store/store.js';
import type { SubscriptionKey } from '../src/store/subscription-record.js';
import { type RunningWorker, startWorker } from './start-worker.js';

/** A job names a subscription and nothing else; the courier finds out what it is owed. */
export function startDeliveryWorker(store: Store, courier: Courier, log: Logger): RunningWorker {
  store.wakeups.nearby = courier;
  const worker = startWorker<SubscriptionKey>(store, log, 'delivery', DELIVERY_SLOTS, (job) => courier.visit(job.data));
  return {
    stop: async () => {
      await Promise.all([worker.stop(), courier.stop()]);
      // A job that was already on its way may have started one more turn.
      await courier.stop();
    },
  };
}
