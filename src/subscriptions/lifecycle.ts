// How a subscription's status changes, and why sending to it may be paused.
import type { SubscriptionStatus } from '../fhir/backport.js';
import type { SubscriptionDetail } from '../store/subscriptions/detail.js';
import type { Definition, State, StatePatch, Subscription } from '../store/subscriptions/subscription.js';
import { agreeIn, differences } from './comparison.js';

export interface SubscriptionRequest {
  status: SubscriptionStatus;
  end: number;
  definition: Definition;
}

export const RETRY_NOW = { failures: 0, retryAt: 0 };
export const NOT_FAILING = { ...RETRY_NOW, failingSince: 0, errorReason: '', errorText: '' };

export const NO_ODD_ANSWER = { oddAnswer: '', oddSince: 0, oddUntil: 0, oddFrom: 0, oddTo: 0 };
const NEW_ENDPOINT = { unproven: 1, usualAnswers: '' };

export function becoming(status: SubscriptionStatus, now: number): Pick<State, 'status' | 'statusSince'> {
  return { status, statusSince: now };
}

export function describeStatusChange(from: SubscriptionStatus, to: SubscriptionStatus): string | undefined {
  return from === to ? undefined : `from ${from} to ${to}`;
}

export function describeDrop(undeliveredEvents: number): string | undefined {
  return undeliveredEvents > 0 ? `undelivered events dropped: ${undeliveredEvents}` : undefined;
}

export function requestHandshake(now: number): StatePatch {
  return { ...becoming('requested', now), ...NOT_FAILING };
}

export function initialState(owner: string, end: number, now: number): State {
  return {
    ...becoming('requested', now),
    ...NOT_FAILING,
    ...NEW_ENDPOINT,
    ...NO_ODD_ANSWER,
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
    socket: '',
    handshakesOwed: 0,
  };
}

export function afterUpdate(
  stored: Subscription,
  { status, end, definition }: SubscriptionRequest,
  now: number,
): StatePatch {
  const keepsEndpoint = definition.endpoint === stored.definition.endpoint;
  const written = { version: stored.version + 1, updatedAt: now, end, ...(!keepsEndpoint && NEW_ENDPOINT) };
  // Writing back the `off` that one has read is no decision to give up stranded events.
  if (status === 'off') return wasSwitchedOffByBroker(stored) ? written : { ...written, ...becoming('off', now) };
  // `active` says that this endpoint has taken these headers and this format, so a change to any must be tried first.
  const isTried = agreeIn(definition, stored.definition, 'channel.endpoint', 'channel.header', 'channel.payload');
  const staysActive = status === 'active' && stored.status === 'active' && isTried;
  // Its owner is evidently up, so a waiting retry need not wait any longer.
  return { ...written, ...(staysActive ? RETRY_NOW : requestHandshake(now)) };
}

/** A conditional update says `requested` because it might create, and not to ask a working subscription for a handshake. */
export function afterRegisteringAgain(stored: Subscription, request: SubscriptionRequest, now: number): StatePatch {
  if (request.status === 'off' || request.status === 'error') return afterUpdate(stored, request, now);
  const isRunning = stored.status === 'active' || stored.status === 'requested';
  if (isRunning && differences(stored.definition, request.definition).length === 0)
    return stored.retryAt > now ? RETRY_NOW : {};
  return afterUpdate(stored, { ...request, status: 'active' }, now);
}

export type PauseCause = 'operator' | 'no-valid-token';

export function pauseOf({ pausedAt, ownerValidUntil }: Subscription, now: number): PauseCause | undefined {
  if (pausedAt > 0) return 'operator';
  return ownerValidUntil <= now ? 'no-valid-token' : undefined;
}

/** An owner's `off` comes with a write, so its time is that of the last write. The broker's has a time of its own. */
export function wasSwitchedOffByBroker({ status, statusSince, updatedAt }: Subscription): boolean {
  return status === 'off' && statusSince !== updatedAt;
}

export function hasEnded({ end }: Subscription, now: number): boolean {
  return end !== 0 && end <= now;
}

/** The events that wait in line, for the first time or to be resent, and the dead letters. */
export function undelivered({ count, cursor, resends, deadLetters }: SubscriptionDetail): number {
  return count - cursor + resends + deadLetters.count;
}

/** Nobody chose that these events should not arrive. */
export function isStranded(subscription: SubscriptionDetail): boolean {
  return wasSwitchedOffByBroker(subscription) && undelivered(subscription) > 0;
}
