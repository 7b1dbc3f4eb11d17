// Answers "did the EHR get it?" from the store's index, without decrypting an event.
import { typeOf } from '../../fhir/reference.js';
import type { AlertQuery } from '../../store/alerts/alerts.js';
import type { StoredAlert } from '../../store/alerts/stored-alert.js';
import type { Store } from '../../store/store.js';
import type { SubscriptionDetail } from '../../store/subscriptions/detail.js';
import type { DeliveryPolicy } from '../../subscriptions/policy.js';
import type { Catalog } from '../../topics/catalog.js';
import type { Alert, AlertPage, AlertState } from '../alert-schemas.js';
import { describeDelivery } from './deliveries.js';

const INCOMPLETE =
  'Alerts that an earlier release stored are still being indexed, so some of them, or some of their deliveries, may be missing.';
const CAUSES: Partial<Record<AlertState, string>> = {
  unmatched: 'No subscription wanted it: none was on for its topic, or their filters left it out.',
  'given-up': 'It was refused or held, and an operator has given it up.',
};

export interface AlertParts {
  store: Store;
  catalog: Catalog;
  policy: DeliveryPolicy;
}

export async function whyIncomplete(store: Store, tenant: string): Promise<string | undefined> {
  return (await store.backfill.isComplete(tenant)) ? undefined : INCOMPLETE;
}

/** The watcher holds a version, which no topic has ruled on yet. */
function topicOf({ topics }: Catalog, { topic, state, ref }: StoredAlert): string | undefined {
  if (topic !== undefined || state !== 'held') return topic;
  return topics.find(({ triggers }) => triggers.some(({ type }) => type === typeOf(ref)))?.url;
}

export async function describeAlerts(
  { store, catalog, policy }: AlertParts,
  tenant: string,
  alerts: StoredAlert[],
): Promise<Alert[]> {
  const open = alerts.flatMap(({ deliveries }) => deliveries).filter(({ standing }) => standing !== 'delivered');
  const subscriptions = new Map<string, SubscriptionDetail>();
  for await (const each of store.subscriptions.each(tenant, [...new Set(open.map(({ subscription }) => subscription))]))
    subscriptions.set(each.id, each);

  return alerts.map((alert) => {
    const { id, ref, at, by, state, reason } = alert;
    const deliveries = alert.deliveries.map((each) =>
      describeDelivery(each, subscriptions.get(each.subscription), policy),
    );
    return {
      id,
      resource: ref,
      topic: topicOf(catalog, alert),
      at,
      by,
      state,
      cause: reason ?? CAUSES[state],
      deliveries,
    };
  });
}

export async function searchAlerts(parts: AlertParts, tenant: string, query: AlertQuery): Promise<AlertPage> {
  // Asked first, so that a backfill that ends during the search does not vouch for it.
  const incomplete = await whyIncomplete(parts.store, tenant);
  const { alerts, next = null } = await parts.store.alerts.search(tenant, query);
  return { alerts: await describeAlerts(parts, tenant, alerts), next, incomplete };
}
