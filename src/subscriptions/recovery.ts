// When the broker next tries, unasked, to get out of `error` or to deliver a dead letter.
import { NOT_DUE } from '../store/schedule/due.js';
import type { Subscription } from '../store/subscriptions/subscription.js';
import { type DeliveryPolicy, timeForRetries } from './policy.js';

/**
 * An endpoint that has never taken anything may be a mistyped one, and so somebody else's. The hour is spent by the
 * schedule's waits, so that neither a step of the clock nor the broker's own downtime can use it up.
 */
const UNPROVEN_MS = 3_600_000;

/** Why a subscription in `error` gets no further handshake, if it does not. */
export function obstacleToHealing(
  { errorReason, unproven, failures }: Subscription,
  policy: DeliveryPolicy,
): 'gone' | 'unproven' | 'not-automatic' | undefined {
  if (errorReason === 'gone') return 'gone';
  if (!policy.autoRecover) return 'not-automatic';
  // The first failure was no retry.
  return unproven === 1 && timeForRetries(policy, failures - 1) >= UNPROVEN_MS ? 'unproven' : undefined;
}

export function nextHealingAt(subscription: Subscription, policy: DeliveryPolicy): number {
  return obstacleToHealing(subscription, policy) ? NOT_DUE : subscription.retryAt;
}

/** `dueAt` is the first dead letter's time, which the store keeps whether recovery is on or not. */
export function nextRedriveAt(dueAt: number, { autoRecover }: DeliveryPolicy): number {
  return autoRecover ? dueAt : NOT_DUE;
}
