// When the broker next tries, unasked, to get out of `error` or to deliver a dead letter.
import { NOT_DUE } from '../store/schedule/due.js';
import type { Subscription } from '../store/subscriptions/subscription.js';
import { type DeliveryPolicy, lastDelay } from './policy.js';

/** An endpoint that has never taken anything may be a mistyped one, and so somebody else's. */
const UNPROVEN_MS = 3_600_000;

/** Why a subscription in `error` gets no further handshake, if it does not. */
export function obstacleToHealing(
  { errorReason, unproven, statusSince, retryAt }: Subscription,
  { autoRecover }: DeliveryPolicy,
): 'gone' | 'unproven' | 'not-automatic' | undefined {
  if (errorReason === 'gone') return 'gone';
  if (!autoRecover) return 'not-automatic';
  return unproven === 1 && retryAt > statusSince + UNPROVEN_MS ? 'unproven' : undefined;
}

export function nextHealingAt(subscription: Subscription, policy: DeliveryPolicy): number {
  return obstacleToHealing(subscription, policy) ? NOT_DUE : subscription.retryAt;
}

/** `dueAt` is the first dead letter's own time. While the endpoint fails, all of them together get one try a step. */
export function nextReofferAt(
  { failingSince, lastAttemptAt }: Subscription,
  dueAt: number,
  policy: DeliveryPolicy,
): number {
  if (!policy.autoRecover) return NOT_DUE;
  return failingSince === 0 ? dueAt : Math.max(dueAt, lastAttemptAt + lastDelay(policy));
}
