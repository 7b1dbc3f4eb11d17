// The one way for an alert, whichever source brings it: admit, publish, wake.
import type { Wake } from '../delivery/wake.js';
import type { Store } from '../store/store.js';
import type { SubscriptionIndex } from '../subscriptions/subscription-index.js';
import type { AuditTrail } from '../telemetry/audit.js';
import type { Logger } from '../telemetry/log.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Catalog } from '../topics/catalog.js';
import { admitChanges, type ChangeOptions, type Committed } from './admit-changes.js';
import { admitEvent, type KnownEvent } from './admit-event.js';
import type { Intent } from './draft.js';
import { type Admitted, publish, type Published, type TenantCache, TenantCaches } from './publish.js';
import { reportRefusal } from './waiting-room.js';

export interface IntakeParts {
  store: Store;
  catalog: Catalog;
  audit: AuditTrail;
  metrics: Metrics;
  log: Logger;
}

/** What has become of an event. One that is `refused` contradicts its topic: it is on record, and goes to nobody. */
export type Fate = 'published' | 'held' | 'refused' | 'repeat';

export class Intake {
  private readonly caches: TenantCaches;

  constructor(
    private readonly parts: IntakeParts,
    private readonly wake: Wake,
  ) {
    this.caches = new TenantCaches(parts);
  }

  /** A source says "this has changed". All intents are applied or none. When it returns, they and their events are on disk. */
  async takeChanges(tenant: string, intents: Intent[], options: ChangeOptions = {}): Promise<Committed[]> {
    const { admitted } = await this.take(tenant, (cache) => admitChanges(this.parts, cache, intents, options));
    for (const { topic } of admitted.alerts) this.parts.metrics.eventsDetected.inc({ topic: topic.url, tenant });
    return admitted.committed;
  }

  /** A source says "this has happened". When it returns, the event is on disk, in logs or in the waiting room. */
  async takeEvent(tenant: string, event: KnownEvent): Promise<Fate> {
    const { admitted, isRepeat, isHeld } = await this.take(tenant, () => admitEvent(this.parts, tenant, event));
    if (isRepeat) return 'repeat';
    if (admitted.refused) {
      reportRefusal(this.parts, event.sender, admitted.refused);
      return 'refused';
    }
    if (!event.held) this.parts.metrics.eventsDetected.inc({ topic: event.topic.url, tenant });
    return isHeld ? 'held' : 'published';
  }

  /** It may be out of date. */
  subscriptionIndexOf(tenant: string): SubscriptionIndex {
    return this.caches.of(tenant).subscriptionIndex;
  }

  private async take<Each extends Admitted>(
    tenant: string,
    admit: (cache: TenantCache) => Promise<Each>,
  ): Promise<Published<Each>> {
    const published = await publish(this.parts, () => this.caches.of(tenant), admit);
    this.wake(published);
    return published;
  }
}
