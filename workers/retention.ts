// Works off retention in small steps. Every worker does, since a step that another has taken is found done.
import type { Settings } from '../src/config/settings.js';
import { expireStep } from '../src/detector/retention.js';
import type { Logger } from '../src/telemetry/log.js';
import { recordFormat } from '../src/store/format.js';
import type { Store } from '../src/store/store.js';
import type { Catalog } from '../src/topics/catalog.js';
import { repeat, type RunningWorker } from './repeat.js';

const RETENTION_EVERY_MS = 1000;
const RETENTION_RUN_MS = 5000;

export function startRetention(store: Store, catalog: Catalog, settings: Settings, log: Logger): RunningWorker {
  return repeat('retention', RETENTION_EVERY_MS, log, async (stopping) => {
    // The store may have been replaced by an empty one since the start.
    await recordFormat(store.connection, store.sealer);
    // Tenants take steps in turn, so that a large clean-up of one does not hold up the others'.
    const endsAt = performance.now() + RETENTION_RUN_MS;
    for (let busy = await store.tenants(); busy.length > 0 && !stopping.aborted && performance.now() < endsAt;) {
      const more = await Promise.all(busy.map((tenant) => expireStep(store, catalog, settings, tenant)));
      busy = busy.filter((_, index) => more[index]);
    }
  });
}
