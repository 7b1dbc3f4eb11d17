// The small tasks that keep a store and its processes in order.
import { outlineOf } from '../src/alerts/newer-topics.js';
import { certificateWarnings, tokenExpiries, tokenWarnings } from '../src/operator/expiries.js';
import { ANNOUNCE_EVERY_MS } from '../src/store/catalogs/catalogs.js';
import type { Store } from '../src/store/store.js';
import type { Logger } from '../src/telemetry/log.js';
import type { Catalog } from '../src/topics/catalog.js';
import type { Task } from './task.js';

/** Of each second, so that most of the time is left to deliveries. */
const BACKFILL_MS = 400;

/** Tells the other processes which topics this one serves. They know once it resolves, so before this one takes a subscription. */
export async function announcingTopics({ catalogs }: Store, { topics }: Catalog): Promise<Task> {
  const announce = (): Promise<void> => catalogs.announce(topics.map(outlineOf));
  await announce();
  return { name: 'announce', everyMs: ANNOUNCE_EVERY_MS, run: announce };
}

export function keepingFormat(store: Store, log: Logger): Task {
  return { name: 'format', everyMs: 1000, run: () => store.keepFormat((message) => log.warn(message)) };
}

/** Indexes what format 1 has stored. */
export function backfilling({ backfill }: Store): Task {
  return {
    name: 'backfill',
    everyMs: 1000,
    isExclusive: true,
    run: ({ forEachTenant, taskLock }) => forEachTenant((tenant) => backfill.step(tenant, taskLock), BACKFILL_MS),
  };
}

/** For whoever reads neither the console nor the metrics. */
export function warningOfExpiries(store: Store, certificateEndsAt: number | undefined, log: Logger): Task {
  return {
    name: 'expiries',
    everyMs: 6 * 3_600_000,
    run: async () => {
      for (const warning of certificateWarnings(certificateEndsAt)) log.warn(warning);
      const expiriesIn = await tokenExpiries(store);
      for (const tenant of await store.tenants())
        for (const warning of tokenWarnings(expiriesIn(tenant))) log.warn({ tenant }, warning);
    },
  };
}
