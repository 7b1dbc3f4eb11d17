// Tries held relayed events again, in one process at a time, so that a struggling upstream is not asked by all.
import { randomUUID } from 'node:crypto';
import type { RelayIntake } from '../src/sources/relay/intake.js';
import type { Store } from '../src/store/store.js';
import type { Logger } from '../src/telemetry/log.js';
import { repeat, type RunningWorker } from './repeat.js';

const DUTY = 'relay-holds';
const DUTY_MS = 2000;
const EVERY_MS = 500;

export function startRetryingHolds(store: Store, relay: RelayIntake, log: Logger): RunningWorker {
  const holder = randomUUID();
  return repeat(DUTY, EVERY_MS, log, async (stopping) => {
    const tenants = await store.tenants();
    const counts = await Promise.all(tenants.map((tenant) => store.relay.heldCount(tenant)));
    let busy = tenants.filter((_, index) => counts[index] !== 0);
    while (busy.length > 0 && !stopping.aborted && (await store.duties.take(DUTY, holder, DUTY_MS))) {
      const more = await Promise.all(busy.map((tenant) => relay.retryHeld(tenant, stopping)));
      busy = busy.filter((_, index) => more[index]);
    }
  });
}
