// The two tasks that run all the time: the sweep for what is due, and retention.
import type { Settings } from '../src/config/settings.js';
import { expireStep } from '../src/detector/retention.js';
import type { Logger } from '../src/telemetry/log.js';
import { recordFormat } from '../src/store/format.js';
import type { Store } from '../src/store/store.js';
import { SWEEP_MS } from '../src/store/schedule/wakeups.js';
import type { Catalog } from '../src/topics/catalog.js';
import { startScheduled } from './schedule.js';
import type { RunningWorker } from './start-worker.js';

const RETENTION_EVERY_MS = 1000;
const RETENTION_RUN_MS = 5000;

/** Finds what is due and has no job: a lost wake-up, a dead worker's subscription, a retry whose time is near. */
export function startSweep(store: Store, log: Logger): RunningWorker {
  return startScheduled(store, log, 'sweep', SWEEP_MS, async () => {
    await Promise.all((await store.tenants()).map((tenant) => store.wakeups.sweep(tenant)));
  });
}

export function startRetention(store: Store, catalog: Catalog, settings: Settings, log: Logger): RunningWorker {
  return startScheduled(store, log, 'retention', RETENTION_EVERY_MS, async (stopping) => {
    // The store may have been replaced by an empty one since the start.
    await recordFormat(store.connection, store.sealer);
    // Tenants take steps in turn, so that a large clean-up of one does not hold up the others'.
    const endsAt = Date.now() + RETENTION_RUN_MS;
    for (let busy = await store.tenants(); busy.length > 0 && !stopping.aborted && Date.now() < endsAt;) {
      const more = await Promise.all(busy.map((tenant) => expireStep(store, catalog, settings, tenant)));
      busy = busy.filter((_, index) => more[index]);
    }
  });
}
