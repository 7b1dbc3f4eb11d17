// Counts the undelivered events for which no attempt is planned, by reason. docs/guarantees.md lists the same reasons.
import type { SubscriptionDetail } from '../store/subscriptions/detail.js';
import { isUnbound } from '../subscriptions/binding.js';
import { pauseOf, undelivered, wasSwitchedOffByBroker } from '../subscriptions/lifecycle.js';
import type { DeliveryPolicy } from '../subscriptions/policy.js';
import { obstacleToHealing } from '../subscriptions/recovery.js';
import { type Standstill, STANDSTILL_NAMES, type Unscheduled } from './schemas.js';

/** Why nothing at all is sent to the subscription, if that is so. */
export function standstillOf(
  subscription: SubscriptionDetail,
  now: number,
  policy: DeliveryPolicy,
): Standstill | undefined {
  const { status } = subscription;
  if (status === 'off') return wasSwitchedOffByBroker(subscription) ? 'stranded' : 'switched-off';
  const pause = pauseOf(subscription, now);
  if (pause) return pause === 'operator' ? 'paused' : 'no-token';
  if (isUnbound(subscription)) return 'unbound';
  return status === 'error' && obstacleToHealing(subscription, policy) ? 'error' : undefined;
}

export function sumUnscheduled(all: Unscheduled[]): Unscheduled {
  const sums = STANDSTILL_NAMES.map(
    (reason) => [reason, all.reduce((sum, each) => sum + (each[reason] ?? 0), 0)] as const,
  );
  return Object.fromEntries(sums.filter(([, count]) => count > 0));
}

export function unscheduledOf(subscription: SubscriptionDetail, now: number, policy: DeliveryPolicy): Unscheduled {
  if (undelivered(subscription) === 0) return {};
  const standstill = standstillOf(subscription, now, policy);
  if (standstill) return { [standstill]: undelivered(subscription) };
  const { count, setAside, givenUp } = subscription.deadLetters;
  return sumUnscheduled([{ 'set-aside': setAside, 'given-up': policy.autoRecover ? givenUp : count - setAside }]);
}
