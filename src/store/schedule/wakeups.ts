// Gets a worker to a subscription that is due, directly or through a BullMQ job.
import { Queue } from 'bullmq';
import type { Redis } from 'ioredis';
import type { Connection } from '../redis/connection.js';
import type { Snapshot } from '../events/snapshot.js';
import { QUEUE_PREFIX, tenantKey } from '../keys.js';
import type { SubscriptionKey } from '../subscriptions/subscription.js';

export const SWEEP_MS = 1000;

/** Only what is due this soon gets a job. The sweep makes the others in time, so no job lingers or needs cancelling. */
const HORIZON_MS = 2 * SWEEP_MS;
const SWEEP_LIMIT = 2000;

export type QueueName = 'delivery' | 'sweep' | 'retention' | 'watch';

export interface Wakeup extends SubscriptionKey {
  due: number;
}

/** A worker in this very process, which can be reached without going through Redis. */
export interface NearbyWorker {
  /** Starts a turn if it has a free slot, and says whether it did. */
  take: (key: SubscriptionKey) => boolean;
  /** Spares it reading an event back. */
  expect: (snapshot: Snapshot) => void;
}

/** A queue that keeps nothing of a finished job. */
export function openQueue<Data>(name: QueueName, connection: Redis): Queue<Data, void, string, Data, void, string> {
  const queue = new Queue<Data, void, string, Data, void, string>(name, {
    connection,
    prefix: QUEUE_PREFIX,
    defaultJobOptions: { removeOnComplete: true, removeOnFail: true },
    streams: { events: { maxLen: 0 } },
    // BullMQ asks for the version once, and a queue that got no answer would never work again.
    skipVersionCheck: true,
  });
  // An outage shows in the failure of each call.
  queue.on('error', () => undefined);
  return queue;
}

/** The `due` set is the truth and a job only a wake-up: one that is lost or doubled costs a moment, never an event. */
export class Wakeups {
  nearby: NearbyWorker | undefined;
  private readonly queue: ReturnType<typeof openQueue<SubscriptionKey>>;

  constructor(
    private readonly connection: Connection,
    queueConnection: Redis,
  ) {
    this.queue = openQueue('delivery', queueConnection);
  }

  /** Does not wait and cannot fail: the sweep makes up for a job that was not added. */
  wake(wakeups: Wakeup[]): void {
    this.addJobs(wakeups).catch(() => undefined);
  }

  /** For new events. A job costs three more round trips, so only what a nearby worker cannot take at once gets one. */
  announce(snapshots: Snapshot[], wakeups: Wakeup[]): void {
    for (const snapshot of snapshots) this.nearby?.expect(snapshot);
    this.wake(wakeups.filter((wakeup) => !this.nearby?.take(wakeup)));
  }

  /** Gives a job to whatever is due or soon will be. One that has its job already is left alone. */
  async sweep(tenant: string): Promise<void> {
    const flat = await this.connection.call((redis) =>
      redis.zrangebyscore(
        tenantKey(tenant, 'due'),
        '-inf',
        Date.now() + HORIZON_MS,
        'WITHSCORES',
        'LIMIT',
        0,
        SWEEP_LIMIT,
      ),
    );
    const wakeups = flat.flatMap((id, at) => (at % 2 === 0 ? [{ tenant, id, due: Number(flat[at + 1]) }] : []));
    await this.connection.call(() => this.addJobs(wakeups));
  }

  close(): Promise<void> {
    return this.queue.close();
  }

  private async addJobs(wakeups: Wakeup[]): Promise<void> {
    const now = Date.now();
    const jobs = wakeups
      .filter(({ due }) => due <= now + HORIZON_MS)
      .map(({ tenant, id, due }) => ({
        name: 'deliver',
        data: { tenant, id },
        opts: { jobId: `${tenant}~${id}~${due}`, delay: Math.max(0, due - now) },
      }));
    if (jobs.length > 0) await this.queue.addBulk(jobs);
  }
}
