// Spares each write the reading of every filter and of the usual includes.
import { LRUCache } from 'lru-cache';
import { MIB } from '../fhir/limits.js';
import type { Ref } from '../fhir/reference.js';
import type { Logger } from '../telemetry/log.js';
import type { StoredResource } from '../store/resources/resources.js';
import type { Store } from '../store/store.js';
import { Roster } from '../subscriptions/roster.js';
import type { Catalog } from '../topics/catalog.js';
import type { Loaded } from './gather.js';

/** What a process remembers of a tenant between writes. Every commit verifies it, so it only has to be right most of the time. */
export interface TenantMemory {
  roster: Roster;
  /** Definitions and the like, which nearly every event includes. */
  permanent: LRUCache<Ref, StoredResource & Loaded>;
}

export function tenantMemories(store: Store, catalog: Catalog, log: Logger): (tenant: string) => TenantMemory {
  const memories = new Map<string, TenantMemory & { generation: number }>();
  return (tenant) => {
    // After a failover, a version number may stand for other content than the one remembered.
    const { generation } = store.connection;
    const known = memories.get(tenant);
    if (known?.generation === generation) return known;
    const memory = {
      generation,
      roster: new Roster(store, catalog, tenant, ({ id }) =>
        log.error(
          { tenant, subscription: id },
          'this subscription gets no events: its topic or a filter is no longer served',
        ),
      ),
      permanent: new LRUCache<Ref, StoredResource & Loaded>({
        maxSize: 4 * MIB,
        sizeCalculation: ({ text }) => text.length,
      }),
    };
    memories.set(tenant, memory);
    return memory;
  };
}
