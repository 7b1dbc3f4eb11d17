// Puts the warnings about credentials that run out into the log, for whoever reads neither the console nor the metrics.
import { certificateWarnings, tokenExpiries, tokenWarnings } from '../src/operator/expiries.js';
import type { Store } from '../src/store/store.js';
import type { Logger } from '../src/telemetry/log.js';
import { repeat, type RunningWorker } from './repeat.js';

const EVERY_MS = 6 * 3_600_000;

export function startExpiryWarnings(store: Store, certificateEndsAt: number | undefined, log: Logger): RunningWorker {
  return repeat('expiries', EVERY_MS, log, async () => {
    for (const warning of certificateWarnings(certificateEndsAt)) log.warn(warning);
    const expiriesIn = await tokenExpiries(store);
    for (const tenant of await store.tenants()) {
      for (const warning of tokenWarnings(expiriesIn(tenant))) log.warn({ tenant }, warning);
    }
  });
}
