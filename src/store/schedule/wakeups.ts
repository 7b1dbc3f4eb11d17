// Adds the BullMQ jobs that get a worker to a subscription: one for now, or a delayed one for a retry or a heartbeat.
import { Queue } from 'bullmq';
import type { Redis } from 'ioredis';
import { QUEUE_PREFIX } from '../../redis/keys.js';
import type { SubscriptionKey } from '../subscriptions/subscription.js';

export const DELIVERY_QUEUE = 'delivery';

/** Only what is due this soon gets a job. The sweep makes the others in time, so no job lingers or needs cancelling. */
export const HORIZON_MS = 2000;

export interface Wakeup extends SubscriptionKey {
  /** On the store's clock. It tells one wake-up from another. */
  due: number;
  inMs: number;
}

/** The `due` set is the truth and a job only a wake-up: one that is lost or doubled costs a moment, never an event. */
export class Wakeups {
  private readonly queue: Queue<SubscriptionKey, void, string, SubscriptionKey, void, string>;

  constructor(connection: Redis) {
    this.queue = new Queue(DELIVERY_QUEUE, {
      connection,
      prefix: QUEUE_PREFIX,
      defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
      streams: { events: { maxLen: 0 } },
      // BullMQ asks for the version once, and a queue that got no answer would never work again.
      skipVersionCheck: true,
    });
    // An outage shows in the failure of each call.
    this.queue.on('error', () => undefined);
  }

  /** Does not wait and cannot fail: the sweep makes up for a job that was not added. One that has its job is left alone. */
  addJobs(wakeups: Wakeup[]): void {
    const jobs = wakeups
      .filter(({ inMs }) => inMs <= HORIZON_MS)
      .map(({ tenant, id, due, inMs }) => ({
        name: 'deliver',
        data: { tenant, id },
        opts: { jobId: `${tenant}~${id}~${due}`, delay: Math.max(0, inMs) },
      }));
    if (jobs.length > 0) this.queue.addBulk(jobs).catch(() => undefined);
  }

  /** For the reply of a script that has called `markChanged`. */
  wakeChanged({ tenant, id }: SubscriptionKey, due: number | undefined): void {
    if (due !== undefined) this.addJobs([{ tenant, id, due, inMs: 0 }]);
  }

  close(): Promise<void> {
    return this.queue.close();
  }
}
