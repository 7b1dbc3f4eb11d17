// Keeps a process that a rolling restart has not reached yet from acknowledging what only a newer one can judge.
import { type Refusal, tryLater } from '../fhir/outcome.js';
import type { TopicOutline } from '../store/catalogs/catalogs.js';
import type { Store } from '../store/store.js';
import type { SubscriptionIndex } from '../subscriptions/subscription-index.js';
import type { Catalog } from '../topics/catalog.js';
import { offeredFilters } from '../topics/filters.js';
import { SUBSCRIPTION, type Topic } from '../topics/topic.js';

export function outlineOf({ url, triggers, includes, filters }: Topic): TopicOutline {
  return {
    url,
    triggersOn: triggers.map(({ type }) => type),
    includes: includes.flatMap(({ targets }) => targets),
    filters: offeredFilters(filters),
  };
}

function askAnother({ url }: TopicOutline): Refusal {
  return tryLater(
    503,
    `This process cannot judge the request for the topic ${url}, which a newer one serves. Nothing was stored. Try again, and finish the rolling restart.`,
  );
}

function offersMore(newer: TopicOutline, own: Topic | undefined): boolean {
  if (own === undefined) return true;
  const outline = outlineOf(own);
  return (['filters', 'triggersOn'] as const).some((part) => newer[part].some((name) => !outline[part].includes(name)));
}

export async function isNewerTrigger(store: Store, type: string): Promise<boolean> {
  return (await store.catalogs.ofNewerProcesses()).some(({ triggersOn }) => triggersOn.includes(type));
}

/** A topic that was removed on purpose is served by no newer process, so its subscriptions block nothing. */
export async function requireJudgeable(
  store: Store,
  catalog: Catalog,
  subscriptionIndex: SubscriptionIndex,
  types: string[],
): Promise<void> {
  if (subscriptionIndex.unservedTopics().size === 0) return;
  const beyondUs = (await store.catalogs.ofNewerProcesses()).filter(
    (newer) => newer.triggersOn.some((type) => types.includes(type)) && offersMore(newer, catalog.find(newer.url)),
  );
  if (beyondUs.length === 0) return;
  // A refused write reaches no commit, which is what would notice that the subscription has gone.
  await subscriptionIndex.refresh();
  const wanted = beyondUs.find(({ url }) => subscriptionIndex.unservedTopics().has(url));
  if (wanted) throw askAnother(wanted);
}

/** The answer to a write of a type that only a newer process serves. A 404 would make its publisher give up. */
export async function refusalOfNewerType(
  store: Store,
  catalog: Catalog,
  types: string[],
): Promise<Refusal | undefined> {
  const unserved = types.filter((type) => type !== SUBSCRIPTION && !catalog.servedTypes.includes(type));
  if (unserved.length === 0) return undefined;
  const serving = (await store.catalogs.ofNewerProcesses()).find(({ triggersOn, includes }) =>
    [...triggersOn, ...includes].some((type) => unserved.includes(type)),
  );
  return serving && askAnother(serving);
}

/** The answer to a relayed event or a new subscription on a topic that only a newer process serves. */
export async function refusalOfNewerTopic(store: Store, url: string): Promise<Refusal | undefined> {
  const serving = (await store.catalogs.ofNewerProcesses()).find((newer) => newer.url === url);
  return serving && askAnother(serving);
}
