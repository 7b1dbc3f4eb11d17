// Matches what has been admitted against the subscriptions, commits it, and tries again if another write came first.
import { LRUCache } from 'lru-cache';
import { MIB } from '../fhir/limits.js';
import { mapPaced } from '../fhir/pacing.js';
import { type Ref, typeOf } from '../fhir/reference.js';
import { asStored, type Commit, type MatchedEvent, type PendingCommit } from '../store/commit/commit.js';
import type { Snapshot } from '../store/events/snapshot.js';
import type { StoredResource } from '../store/resources/resources.js';
import type { Wakeup } from '../store/schedule/wakeups.js';
import type { Store } from '../store/store.js';
import type { Merge } from '../store/subscriptions/subscription.js';
import { SubscriptionIndex } from '../subscriptions/subscription-index.js';
import type { Logger } from '../telemetry/log.js';
import type { Metrics } from '../telemetry/metrics.js';
import type { Catalog } from '../topics/catalog.js';
import type { Topic } from '../topics/topic.js';
import { type RelayedAlert, matchRelayed } from './audience.js';
import { despiteContention } from './contention.js';
import { type DetectedEvent, evaluating, reportTopicFailure, TopicFailure } from './detect.js';
import type { Loaded } from './gather.js';
import { noteMerges } from './merges.js';
import { requireJudgeable } from './newer-topics.js';

export interface PublishParts {
  store: Store;
  catalog: Catalog;
  metrics: Metrics;
  log: Logger;
}

/** What admit hands to publish. */
export interface Admitted {
  commit: Commit;
  alerts: (DetectedEvent | RelayedAlert)[];
  merges: Merge[];
  /** The type of each resource that has changed, with the routine topics that were not asked since nobody wanted them. */
  changes: { type: string; unasked: Topic[] }[];
}

export interface Published<Each extends Admitted> {
  admitted: Each;
  /** The subscriptions that now need a worker, and the events that they will be sent. */
  due: Wakeup[];
  events: Snapshot[];
  isRepeat: boolean;
  isHeld: boolean;
}

/** What a process remembers of a tenant between commits. Each commit verifies it, so it only has to be right most of the time. */
export interface TenantCache {
  tenant: string;
  subscriptionIndex: SubscriptionIndex;
  /** Definitions and the like, which nearly every event includes. */
  permanent: LRUCache<Ref, StoredResource & Loaded>;
}

export class TenantCaches {
  private readonly caches = new Map<string, TenantCache & { generation: number }>();

  constructor(private readonly parts: PublishParts) {}

  of(tenant: string): TenantCache {
    const { store, catalog, log } = this.parts;
    // After a failover, a version number may stand for other content than the one remembered.
    const { generation } = store.connection;
    const known = this.caches.get(tenant);
    if (known?.generation === generation) return known;
    const subscriptionIndex = new SubscriptionIndex(store, catalog, tenant, ({ id }) =>
      log.error(
        { tenant, subscription: id },
        'this subscription gets no events: its topic or a filter is no longer served',
      ),
    );
    const permanent = new LRUCache<Ref, StoredResource & Loaded>({
      maxSize: 4 * MIB,
      sizeCalculation: ({ text }) => text.length,
    });
    const cache = { tenant, generation, subscriptionIndex, permanent };
    this.caches.set(tenant, cache);
    return cache;
  }
}

/** Who is owed each alert. One that nobody wants is left out, unless its topic expects a subscriber. */
async function match(
  parts: PublishParts,
  { tenant, subscriptionIndex }: TenantCache,
  { alerts }: Admitted,
): Promise<MatchedEvent[]> {
  const matchOne = (alert: DetectedEvent | RelayedAlert): MatchedEvent => {
    const { topic, snapshot } = alert;
    const event = { snapshot, topic: topic.url, expectsSubscriber: topic.rules.expectsSubscriber };
    if ('entry' in alert) return { ...event, ...matchRelayed(subscriptionIndex, alert) };
    const { ref, candidate } = alert;
    return {
      ...event,
      subscriptions: evaluating(topic, ref, () => subscriptionIndex.match(topic, typeOf(ref), candidate)),
    };
  };
  try {
    const events = await mapPaced(alerts, matchOne);
    return events.filter(
      ({ subscriptions, expectsSubscriber, wait }) => subscriptions.length > 0 || expectsSubscriber || wait,
    );
  } catch (error) {
    if (error instanceof TopicFailure) reportTopicFailure(parts, tenant, error);
    throw error;
  }
}

/** The result is `match-again` if only subscriptions have changed meanwhile, and `admit-again` if anything else has. */
async function matchAndCommit<Each extends Admitted>(
  parts: PublishParts,
  cache: TenantCache,
  admitted: Each,
  commit: PendingCommit,
): Promise<Published<Each> | 'match-again' | 'admit-again'> {
  const { store, catalog, metrics } = parts;
  const { tenant, subscriptionIndex } = cache;
  const { alerts, changes, merges } = admitted;
  // The commit fails unless this is still the subscription index's version, so the version is taken before the subscription index is asked anything.
  const indexVersion = alerts.length + changes.length > 0 ? subscriptionIndex.version : undefined;
  if (changes.some(({ type, unasked }) => unasked.some((topic) => subscriptionIndex.hasAnyOn(topic, type))))
    return 'admit-again';

  const events = await match(parts, cache, admitted);
  const changedTypes = changes.map(({ type }) => type);
  await requireJudgeable(store, catalog, subscriptionIndex, changedTypes);
  if (!(await noteMerges(store.subscriptions, tenant, subscriptionIndex, merges))) return 'match-again';

  const { result, due, unmatched, isHeld } = await commit.attempt(events, indexVersion);
  if (result === 'subscriptions') return 'match-again';
  if (result === 'resources') cache.permanent.clear();
  if (result === 'resources' || result === 'waiting') return 'admit-again';
  for (const topic of unmatched) metrics.alertsUnmatched.inc({ topic, tenant });
  const sent = result === 'ok' && !isHeld ? events.filter(({ subscriptions }) => subscriptions.length > 0) : [];
  return { admitted, due, events: sent.map(asStored), isRepeat: result === 'repeat', isHeld };
}

/** `admit` is asked again whenever something that it has read is changed before the commit. */
export async function publish<Each extends Admitted>(
  parts: PublishParts,
  cacheOfTenant: () => TenantCache,
  admit: (cache: TenantCache) => Promise<Each>,
): Promise<Published<Each>> {
  const begin = async (): Promise<{ cache: TenantCache; admitted: Each; commit: PendingCommit }> => {
    const cache = cacheOfTenant();
    const admitted = await admit(cache);
    return { cache, admitted, commit: parts.store.commits.begin(cache.tenant, admitted.commit) };
  };

  let { cache, admitted, commit } = await begin();
  const attempt = async (): Promise<Published<Each> | undefined> => {
    const outcome = await matchAndCommit(parts, cache, admitted, commit);
    if (typeof outcome === 'object') return outcome;
    if (outcome === 'match-again') {
      await cache.subscriptionIndex.refresh();
    } else {
      await commit.end();
      ({ cache, admitted, commit } = await begin());
    }
    return undefined;
  };
  return despiteContention(attempt).finally(() => commit.end());
}
