// Sees to it that whatever is due gets a worker, even while BullMQ cannot be relied on.
import type { TurnPool } from '../src/delivery/turn-pool.js';
import { SWEEP_MS } from '../src/store/schedule/sweeps.js';
import type { Wakeup } from '../src/store/schedule/wakeups.js';
import type { Store } from '../src/store/store.js';
import type { Logger } from '../src/telemetry/log.js';
import { repeat, type RunningWorker } from './repeat.js';

/** What is this late has a job that is not coming: a full Redis takes none, and a step of the clock can hold one for hours. */
const OVERDUE_MS = SWEEP_MS;
const OVERDUE_LANES = 16;

/** The most overdue first, and for no longer than until the next sweep, which finds the rest again. */
async function visitOverdue(pool: TurnPool, found: Wakeup[], stopping: AbortSignal): Promise<void> {
  const overdue = found.filter(({ inMs }) => inMs < -OVERDUE_MS).sort((a, b) => b.due - a.due);
  const endsAt = performance.now() + SWEEP_MS;
  const lane = async (): Promise<void> => {
    for (let next = overdue.pop(); next && !stopping.aborted && performance.now() < endsAt; next = overdue.pop()) {
      await pool.visit(next);
    }
  };
  await Promise.all(Array.from({ length: OVERDUE_LANES }, lane));
}

/** Every worker sweeps. They ask for the same jobs, of which BullMQ keeps one. */
export function startSweep(store: Store, pool: TurnPool, log: Logger): RunningWorker {
  return repeat('sweep', SWEEP_MS, log, async (stopping) => {
    const found = (await Promise.all((await store.tenants()).map((tenant) => store.sweeps.findDue(tenant)))).flat();
    store.wakeups.wake(found);
    await visitOverdue(pool, found, stopping);
    await store.sweeps.noteFinished();
  });
}
