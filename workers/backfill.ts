// Has one worker at a time index what an earlier release has stored, leaving most of its time to deliveries.
import type { Store } from '../src/store/store.js';
import type { Logger } from '../src/telemetry/log.js';
import { onDuty } from './on-duty.js';
import { repeat, type RunningWorker } from './repeat.js';

const EVERY_MS = 1000;
const RUN_MS = 400;

export function startBackfill(store: Store, log: Logger): RunningWorker {
  return onDuty(store.duties, 'backfill', log, () =>
    repeat('backfill', EVERY_MS, log, async (stopping) => {
      const endsAt = performance.now() + RUN_MS;
      let busy = await store.tenants();
      do {
        const more = await Promise.all(busy.map((tenant) => store.backfill.step(tenant)));
        busy = busy.filter((_, index) => more[index]);
      } while (busy.length > 0 && !stopping.aborted && performance.now() < endsAt);
    }),
  );
}
