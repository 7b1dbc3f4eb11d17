// Answers "did the EHR get it?" from the store's index, without unsealing an event.
import { typeOf } from '../../fhir/reference.js';
import type { AlertQuery } from '../../store/alerts/alerts.js';
import type { StoredAlert } from '../../store/alerts/stored-alert.js';
import type { Store } from '../../store/store.js';
import type { SubscriptionDetail } from '../../store/subscriptions/detail.js';
import type { DeliveryPolicy } from '../../subscriptions/policy.js';
import type { Catalog } from '../../topics/catalog.js';
import type { Alert, AlertPage } from '../alert-schemas.js';
import { describeDelivery } from './deliveries.js';

const INCOMPLETE =
  'Alerts that an earlier release stored are still being indexed, so some of them, or some of their deliveries, may be missing.';
const UNMATCHED = 'No subscription wanted it: none was on for its topic, or their filters left it out.';

export interface AlertParts {
  store: Store;
  catalog: Catalog;
  policy: DeliveryPolicy;
}

export async function whyIncomplete(store: Store, tenant: string): Promise<string | undefined> {
  return (await store.backfill.isComplete(tenant)) ? undefined : INCOMPLETE;
}

/** Nothing for a refusal or a hold that has ended since. */
async function causeOf(store: Store, tenant: string, alert: StoredAlert): Promise<{ cause?: string } | undefined> {
  const { state, ref, relayReason } = alert;
  if (state !== 'refused' && state !== 'held') return state === 'unmatched' ? { cause: UNMATCHED } : {};
  const cause =
    state === 'refused'
      ? (await store.refusals.find(tenant, ref))?.cause
      : (relayReason ?? (await store.watch.held(tenant, ref))?.reason);
  return cause === undefined ? undefined : { cause };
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

  const causes = await Promise.all(alerts.map((alert) => causeOf(store, tenant, alert)));
  return alerts.flatMap((alert, index) => {
    if (!causes[index]) return [];
    const { id, ref, at, by, state } = alert;
    const deliveries = alert.deliveries.map((each) =>
      describeDelivery(each, subscriptions.get(each.subscription), policy),
    );
    return { id, resource: ref, topic: topicOf(catalog, alert), at, by, state, ...causes[index], deliveries };
  });
}

export async function searchAlerts(parts: AlertParts, tenant: string, query: AlertQuery): Promise<AlertPage> {
  // Asked first, so that a backfill that ends during the search does not vouch for it.
  const incomplete = await whyIncomplete(parts.store, tenant);
  const { alerts, next = null } = await parts.store.alerts.search(tenant, query);
  return { alerts: await describeAlerts(parts, tenant, alerts), next, incomplete };
}
