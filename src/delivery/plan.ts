// The rules for what a subscription is owed now, and otherwise when to look again.
import type { NotificationType } from '../fhir/backport.js';
import { NOT_DUE } from '../store/schedule/due.js';
import type { StatePatch, Subscription } from '../store/subscriptions/subscription.js';
import { becoming, pauseOf } from '../subscriptions/lifecycle.js';

export type Step =
  | { kind: 'send'; type: NotificationType }
  | { kind: 'change'; patch: StatePatch }
  /** `NOT_DUE` if only a write can give the subscription something to do. */
  | { kind: 'rest'; until: number };

/** What a subscription is owed next. */
export function plan(subscription: Subscription, eventWaits: boolean, now: number, eventRetentionMs: number): Step {
  const { status, statusSince, end, retryAt, lastAttemptAt, failingSince, definition } = subscription;
  if (status === 'off') return { kind: 'rest', until: NOT_DUE };

  const offAt = Math.min(end === 0 ? NOT_DUE : end, status === 'error' ? statusSince + eventRetentionMs : NOT_DUE);
  if (offAt <= now) return { kind: 'change', patch: becoming('off', now) };
  if (status === 'error') return { kind: 'rest', until: offAt };

  if (pauseOf(subscription, now)) {
    // Nothing is tried during a pause, so it must not use up the retry window.
    return failingSince === 0 ? { kind: 'rest', until: offAt } : { kind: 'change', patch: { failingSince: 0 } };
  }

  const sendAt = (time: number, type: NotificationType): Step =>
    time <= now ? { kind: 'send', type } : { kind: 'rest', until: Math.min(time, offAt) };
  if (status === 'requested') return sendAt(now, 'handshake');
  if (eventWaits) return sendAt(retryAt, 'event-notification');
  return sendAt(definition.heartbeatMs === 0 ? NOT_DUE : lastAttemptAt + definition.heartbeatMs, 'heartbeat');
}
