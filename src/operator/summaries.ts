// The summaries of a whole tenant, from which the overview, the list and the gauges are made.
import { LRUCache } from 'lru-cache';
import type { Store } from '../store/store.js';
import type { DeliveryPolicy } from '../subscriptions/policy.js';
import type { Catalog } from '../topics/catalog.js';
import { HEALTHS, type Summary } from './schemas.js';
import { summarise } from './summary.js';

/** A tenant this large is counted at most every few seconds, however many consoles and scrapers ask. */
const LARGE = 500;
const REUSE_MS = 10_000;

function worstFirst(a: Summary, b: Summary): number {
  return (
    Number(b.missesAlerts) - Number(a.missesAlerts) ||
    HEALTHS.indexOf(a.health) - HEALTHS.indexOf(b.health) ||
    (a.since ?? 0) - (b.since ?? 0)
  );
}

/** All of a tenant's subscriptions, worst first. The cost grows with their number, never with their backlog. */
export class Summaries {
  private readonly recent = new LRUCache<string, Promise<Summary[]>>({ max: 100, ttl: REUSE_MS });

  constructor(
    private readonly store: Store,
    private readonly catalog: Catalog,
    private readonly policy: DeliveryPolicy,
  ) {}

  async of(tenant: string): Promise<Summary[]> {
    const known = this.recent.get(tenant);
    if (known) return known;
    const ids = await this.store.subscriptions.ids(tenant);
    const summaries = this.take(tenant, ids);
    if (ids.length > LARGE) this.recent.set(tenant, summaries);
    return summaries;
  }

  /** Never from the cache: a command acts on what it finds here. */
  async ownedBy(tenant: string, owner: string): Promise<Summary[]> {
    return this.take(tenant, await this.store.subscriptions.ids(tenant, owner));
  }

  private async take(tenant: string, ids: string[]): Promise<Summary[]> {
    const summaries: Summary[] = [];
    for await (const subscription of this.store.subscriptions.each(tenant, ids)) {
      summaries.push(summarise(subscription, this.catalog, this.policy));
    }
    return summaries.sort(worstFirst);
  }
}

export function sumOf(summaries: Summary[], field: 'backlog' | 'deadLetters'): number {
  return summaries.reduce((sum, summary) => sum + summary[field], 0);
}

export function oldestEventIn(summaries: Summary[]): number | undefined {
  const oldest = summaries.reduce((time, { oldestEventAt = time }) => Math.min(time, oldestEventAt), Infinity);
  return oldest === Infinity ? undefined : oldest;
}
