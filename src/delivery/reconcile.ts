// Checks each subscription's due time against its plan, for when the plan has changed although the subscription has not:
// after an upgrade, a restore, a change of settings or a step of the clock.
import type { Store } from '../store/store.js';
import { CLOCK_STEP_MS } from '../store/subscriptions/subscription.js';
import type { DeliveryPolicy } from '../subscriptions/policy.js';
import { plan } from './plan.js';

/** Makes due whatever would otherwise be looked at too late, or never. */
export async function reconcileSchedule(
  { subscriptions }: Store,
  tenant: string,
  policy: DeliveryPolicy,
): Promise<void> {
  for await (const subscription of subscriptions.each(tenant, await subscriptions.ids(tenant))) {
    const now = Date.now();
    const line = { eventWaits: subscription.nextNumber > 0, reofferAt: subscription.deadLetters.nextAt };
    const step = plan(subscription, line, now, policy);
    const owedAt = step.kind === 'rest' ? step.until : now;
    // If it has changed meanwhile, whoever changed it has made it due.
    if (subscription.dueAt > owedAt + CLOCK_STEP_MS) await subscriptions.update(subscription, { patch: {} });
  }
}
