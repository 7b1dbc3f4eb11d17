// The rules for what a subscription is owed now, and otherwise when to look again.
import type { NotificationType } from '../fhir/backport.js';
import { NOT_DUE } from '../store/schedule/due.js';
import type { StatePatch, Subscription } from '../store/subscriptions/subscription.js';
import { isUnbound, owesHandshake } from '../subscriptions/binding.js';
import { becoming, hasEnded, pauseOf, wasSwitchedOffByBroker } from '../subscriptions/lifecycle.js';
import type { DeliveryPolicy } from '../subscriptions/policy.js';
import { nextHealingAt, nextRedriveAt } from '../subscriptions/recovery.js';

/** Clocks of machines that work together differ by less. */
const MAX_SKEW_MS = 60_000;

export type Step =
  | { kind: 'send'; type: NotificationType }
  | { kind: 'redrive' }
  | { kind: 'change'; patch: StatePatch }
  /** `NOT_DUE` if only a write can give the subscription something to do. */
  | { kind: 'rest'; until: number };

/** What there is to deliver. */
export interface Line {
  eventWaits: boolean;
  /** When the first dead letter is due, or `NOT_DUE`. */
  redriveAt: number;
}

/** If the broker switched it off at a time that is still to come, its clock was wrong, and that is undone. */
function planWhenOff(subscription: Subscription, now: number): Step {
  const isPremature = wasSwitchedOffByBroker(subscription) && subscription.statusSince > now + MAX_SKEW_MS;
  if (!isPremature || hasEnded(subscription, now)) return { kind: 'rest', until: NOT_DUE };
  return { kind: 'change', patch: becoming(subscription.errorReason === '' ? 'requested' : 'error', now) };
}

/** What could be sent, each from its time. Of those whose time has come, the first goes. */
function candidates(subscription: Subscription, line: Line, policy: DeliveryPolicy): [at: number, Step][] {
  const { status, retryAt, lastAttemptAt, definition } = subscription;
  if (isUnbound(subscription)) return [];
  if (status === 'requested') return [[0, { kind: 'send', type: 'handshake' }]];
  if (status === 'error') return [[nextHealingAt(subscription, policy), { kind: 'send', type: 'handshake' }]];
  // A dead letter goes only while the line is empty, so it holds up a live event for one attempt at most.
  if (line.eventWaits) return [[retryAt, { kind: 'send', type: 'event-notification' }]];
  const heartbeatAt = definition.heartbeatMs === 0 ? NOT_DUE : lastAttemptAt + definition.heartbeatMs;
  return [
    [nextRedriveAt(line.redriveAt, policy), { kind: 'redrive' }],
    [heartbeatAt, { kind: 'send', type: 'heartbeat' }],
  ];
}

export function plan(subscription: Subscription, line: Line, now: number, policy: DeliveryPolicy): Step {
  const { status, statusSince, end, failingSince } = subscription;
  if (status === 'off') return planWhenOff(subscription, now);

  const offAt = Math.min(
    end === 0 ? NOT_DUE : end,
    status === 'error' ? statusSince + policy.eventRetentionMs : NOT_DUE,
  );
  if (offAt <= now) return { kind: 'change', patch: becoming('off', now) };

  // It is the answer to a bind, which a client waits for, and so it goes during a pause too.
  if (owesHandshake(subscription)) return { kind: 'send', type: 'handshake' };

  if (pauseOf(subscription, now)) {
    // Nothing is tried during a pause, so it must not use up the retry window.
    const usesWindow = status !== 'error' && failingSince !== 0;
    return usesWindow ? { kind: 'change', patch: { failingSince: 0 } } : { kind: 'rest', until: offAt };
  }

  let until = offAt;
  for (const [at, step] of candidates(subscription, line, policy)) {
    if (at <= now) return step;
    until = Math.min(until, at);
  }
  return { kind: 'rest', until };
}
