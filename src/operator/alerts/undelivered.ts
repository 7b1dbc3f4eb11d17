// Lists the alerts that one subscription has not been given, each with its own cause.
import type { SubscriptionDetail } from '../../store/subscriptions/detail.js';
import type { Undelivered } from '../alert-schemas.js';
import { describeDelivery } from './deliveries.js';
import type { AlertParts } from './search.js';

export async function undeliveredOf(
  { store, policy }: AlertParts,
  subscription: SubscriptionDetail,
  { offset, count }: { offset: number; count: number },
): Promise<Undelivered> {
  const { total, entries } = await store.alerts.undelivered(subscription, offset, count);
  const undelivered = entries.map(({ alert, ref, at, delivery }) => {
    const { number = 0, state, cause = '', canResend } = describeDelivery(delivery, subscription, policy);
    return { number, alert, resource: ref, at, state, cause, canResend };
  });
  return { total, undelivered };
}
