// Decides which subscriptions exist as far as a caller is concerned.
import { hasRole, manages, type Principal } from '../access/principal.js';
import { gone, notFound } from '../fhir/outcome.js';
import { isId } from '../fhir/reference.js';
import type { Store } from '../store/store.js';
import type { SubscriptionKey } from '../store/subscriptions/subscription.js';
import type { SubscriptionDetail } from '../store/subscriptions/detail.js';

/** To `manage` a subscription is to change it or see its content; an operator may only `oversee` it. */
export type Need = 'manage' | 'oversee';

/** Someone else's subscription looks exactly like one that never existed. */
export async function visibleSubscription(
  store: Store,
  principal: Principal,
  key: SubscriptionKey,
  need: Need,
): Promise<SubscriptionDetail> {
  const subscription = isId(key.id) ? await store.subscriptions.read(key) : undefined;
  const owner = subscription?.owner ?? (await store.subscriptions.ownerOf(key));
  if (owner === undefined || !(manages(principal, owner) || (need === 'oversee' && hasRole(principal, 'operator')))) {
    throw notFound('There is no such subscription.');
  }
  if (!subscription) throw gone(`Subscription/${key.id} has been deleted.`);
  return subscription;
}

export function visibleIds(store: Store, principal: Principal): Promise<string[]> {
  return store.subscriptions.ids(principal.tenant, hasRole(principal, 'operator') ? undefined : principal.name);
}
