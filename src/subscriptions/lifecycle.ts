// How a subscription's status changes, and why sending to it may be paused.
import type { SubscriptionStatus } from '../fhir/backport.js';
import type { State, StatePatch, Subscription } from '../store/subscriptions/subscription.js';
import type { SubscriptionRequest } from './rules.js';

export const RETRY_NOW = { failures: 0, retryAt: 0 };
export const NOT_FAILING = { ...RETRY_NOW, failingSince: 0, errorReason: '', errorText: '' };

export function becoming(status: SubscriptionStatus, now: number): Pick<State, 'status' | 'statusSince'> {
  return { status, statusSince: now };
}

export function requestHandshake(now: number): StatePatch {
  return { ...becoming('requested', now), ...NOT_FAILING };
}

export function initialState(owner: string, end: number, now: number): State {
  return {
    ...becoming('requested', now),
    ...NOT_FAILING,
    owner,
    end,
    version: 1,
    updatedAt: now,
    revision: 0,
    pausedAt: 0,
    cursor: 0,
    lastAttemptAt: 0,
    rejectedNumber: 0,
    rejections: 0,
    deadStreak: 0,
  };
}

export function afterUpdate(
  stored: Subscription,
  { status, end, definition }: SubscriptionRequest,
  now: number,
): StatePatch {
  const written = { version: stored.version + 1, updatedAt: now, end };
  if (status === 'off') return { ...written, ...becoming('off', now) };
  const staysActive =
    status === 'active' && stored.status === 'active' && definition.endpoint === stored.definition.endpoint;
  // The update may have mended a header, so a waiting retry need not wait any longer.
  return { ...written, ...(staysActive ? RETRY_NOW : requestHandshake(now)) };
}

export type PauseCause = 'operator' | 'no-valid-token';

export function pauseOf({ pausedAt, ownerValidUntil }: Subscription, now: number): PauseCause | undefined {
  if (pausedAt > 0) return 'operator';
  return ownerValidUntil <= now ? 'no-valid-token' : undefined;
}

const PAUSE_TEXTS: Record<PauseCause, string> = {
  operator: 'Sending is paused by an operator; events keep queueing.',
  'no-valid-token': "Sending is paused because the subscription's owner has no valid token; events keep queueing.",
};

/** Why nothing arrives, in the broker's own words: never in the receiver's, which may repeat a patient's data. */
export function troubleOf(subscription: Subscription, now: number): string | undefined {
  const pause = pauseOf(subscription, now);
  return [pause ? PAUSE_TEXTS[pause] : '', subscription.errorText].join(' ').trim() || undefined;
}
