// Puts the text of /metrics together, from this process's counters and the store's state.
import { AggregatorRegistry, type Registry } from 'prom-client';
import type { Settings } from '../config/settings.js';
import type { TaskLock } from '../store/schedule/task-locks.js';
import type { Store } from '../store/store.js';
import { StoreUnavailable } from '../redis/unavailable.js';
import type { Summaries } from './summaries.js';
import type { Metrics } from '../telemetry/metrics.js';
import { tokenExpiries } from './expiries.js';
import { relayReport } from './relay-report.js';
import { SharedGauges } from './shared-gauges.js';
import { watcherReport } from './watcher-report.js';

const ALL_TENANTS = '*';

/** Longer than any usual scrape interval, so that the lock of reporting does not wander between processes. */
const REPORTER_MS = 90_000;

export interface MetricsPageParts {
  store: Store;
  settings: Settings;
  summaries: Summaries;
  metrics: Metrics;
}

/** Keeps a tenant's own series, and those that belong to no tenant. */
async function restrictedTo(tenant: string, registry: Registry): Promise<Registry> {
  const families = await registry.getMetricsAsJSON();
  const own = families.map((family) => ({
    ...family,
    values: family.values.filter(({ labels }) => (labels.tenant ?? tenant) === tenant),
  }));
  return AggregatorRegistry.aggregate([own]);
}

/** Answers scrapes. Of the processes that are scraped, one at a time reports the shared gauges, so that sums are right. */
export class MetricsPage {
  private readonly locksTaken = new Map<string, TaskLock>();

  /** `process` should stay the same across a restart, so that a killed reporter takes its part up again. */
  constructor(
    private readonly parts: MetricsPageParts,
    private readonly process: string,
  ) {}

  /** Without a tenant, all of them. */
  async render(tenant: string | undefined): Promise<string> {
    const gauges = new SharedGauges();
    try {
      await this.fill(gauges, tenant);
      gauges.redisUp.set(1);
    } catch (error) {
      // The process's own counters matter most while Redis is away.
      if (!(error instanceof StoreUnavailable)) throw error;
    }
    const { registry } = this.parts.metrics;
    const own = tenant === undefined ? registry : await restrictedTo(tenant, registry);
    return `${await own.metrics()}\n${await gauges.registry.metrics()}`;
  }

  async stop(): Promise<void> {
    const { taskLocks } = this.parts.store;
    await Promise.allSettled([...this.locksTaken.values()].map((taskLock) => taskLocks.release(taskLock)));
  }

  private async fill(gauges: SharedGauges, only: string | undefined): Promise<void> {
    const { store, settings, summaries } = this.parts;
    const taskLock = await store.taskLocks.take(`reporter:${only ?? ALL_TENANTS}`, this.process, REPORTER_MS);
    if (!taskLock) return;
    this.locksTaken.set(taskLock.key, taskLock);
    gauges.addMemory(await store.health.memory());
    gauges.addSweepAge(await store.sweeps.msSinceLast());
    gauges.addLoss((await store.losses.open()) !== undefined);
    const expiriesIn = await tokenExpiries(store);
    const rewritesWanted = new Map(await store.erasures.rewritesWanted());
    for (const tenant of only === undefined ? await store.tenants() : [only]) {
      gauges.addTenant(tenant, await summaries.of(tenant), await watcherReport(store, settings, tenant));
      gauges.refused.set({ tenant }, await store.waiting.count(tenant, 'refused'));
      gauges.relayHeld.set({ tenant }, await store.waiting.count(tenant, 'relayed'));
      gauges.unrewritten.set({ tenant }, rewritesWanted.get(tenant) ?? 0);
      gauges.addRelay(tenant, await relayReport(store, settings, tenant));
      gauges.addExpiries(tenant, expiriesIn(tenant));
    }
  }
}
