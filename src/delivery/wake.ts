// The step after a commit: gets a worker to each subscription that has become due.
import type { Snapshot } from '../store/events/snapshot.js';
import type { Wakeup, Wakeups } from '../store/schedule/wakeups.js';
import type { TurnPool } from './turn-pool.js';

export type Wake = (published: { events: Snapshot[]; due: Wakeup[] }) => void;

/**
 * Each subscription gets a BullMQ job, unless this process is a worker with a free slot, which then takes the turn at
 * once: a job costs three more round trips to Redis. Nothing here can fail, since the sweep makes up for a lost wake-up.
 */
export function waking(wakeups: Wakeups, ownWorker: TurnPool | undefined): Wake {
  return ({ events, due }) => {
    for (const event of events) ownWorker?.remember(event);
    wakeups.addJobs(due.filter((subscription) => !ownWorker?.take(subscription)));
  };
}
