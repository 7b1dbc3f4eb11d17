// The rules that turn a verdict into a change of state: go on, retry, make a dead letter, or stop.
import type { NotificationType } from '../fhir/backport.js';
import type { Progress, Work } from '../store/schedule/leases.js';
import type { Subscription, WaitingEvent } from '../store/subscriptions/subscription.js';
import { becoming, NOT_FAILING, RETRY_NOW } from '../subscriptions/lifecycle.js';
import type { Verdict } from './channels/channel.js';

const REJECTIONS_FOR_A_DEAD_LETTER = 3;

/** This many in a row mean that the endpoint is at fault, not the events. */
const MAX_DEAD_STREAK = 3;

/** An attempt may end this long after it was due without anything being amiss. */
const LONGEST_DELAY_MS = 120_000;
const JITTER = 0.2;

export interface RetryPolicy {
  /** The last delay repeats. */
  schedule: number[];
  windowMs: number;
}

export interface Attempt {
  type: NotificationType;
  event: WaitingEvent | undefined;
  verdict: Verdict;
  startedAt: number;
  endedAt: number;
}

/** `failures` counts those before this one; `chance` is a random number from 0 to 1. */
export function retryDelay({ schedule }: RetryPolicy, failures: number, chance: number): number {
  const planned = schedule[Math.min(failures, schedule.length - 1)] ?? 0;
  return Math.round(planned * (1 + JITTER * (2 * chance - 1)));
}

function afterSuccess(
  { errorReason, deadStreak, rejections }: Subscription,
  { type, event, endedAt }: Attempt,
): Progress {
  if (type === 'handshake') return { patch: { ...NOT_FAILING, ...becoming('active', endedAt) } };
  if (!event) return { patch: { ...NOT_FAILING } };
  // Nearly always there is nothing to clear, and so nothing to write.
  const isClean = errorReason === '' && deadStreak + rejections === 0;
  const { number, eventId, resent } = event;
  return {
    patch: isClean ? {} : { ...NOT_FAILING, rejections: 0, deadStreak: 0 },
    settled: { number, eventId, resent, dead: false },
  };
}

/** A window in which nothing was tried, as after restoring an old backup, is no unbroken failure. */
function startOfFailure(
  { failingSince, lastAttemptAt, retryAt, definition }: Subscription,
  now: number,
  { windowMs }: RetryPolicy,
): number {
  const wasDueAt = Math.max(retryAt, lastAttemptAt + definition.heartbeatMs);
  return failingSince === 0 || now - wasDueAt > Math.max(windowMs, LONGEST_DELAY_MS) ? now : failingSince;
}

function afterFailure(
  subscription: Subscription,
  attempt: Attempt,
  { kind, cause, waitMs }: Exclude<Verdict, { kind: 'taken' }>,
  policy: RetryPolicy,
): Progress {
  const { type, event, endedAt: now } = attempt;
  const { failures, deadStreak } = subscription;
  const failingSince = startOfFailure(subscription, now, policy);
  const failed = { errorReason: cause.reason, errorText: cause.text, failingSince };

  const earlierRejections = subscription.rejectedNumber === event?.number ? subscription.rejections : 0;
  const rejections = earlierRejections + (kind === 'rejected' ? 1 : 0);
  // A resend is always set aside in the end, or replaying a bad event could block the live ones.
  if (
    event &&
    kind === 'rejected' &&
    rejections >= REJECTIONS_FOR_A_DEAD_LETTER &&
    (event.resent || deadStreak < MAX_DEAD_STREAK)
  ) {
    const patch = {
      ...failed,
      ...RETRY_NOW,
      failingSince: 0,
      rejections: 0,
      deadStreak: deadStreak + (event.resent ? 0 : 1),
    };
    return { patch, settled: { ...event, dead: true } };
  }

  if (type === 'handshake' || kind === 'gone' || now - failingSince >= policy.windowMs) {
    return { patch: { ...failed, ...becoming('error', now) } };
  }
  if (!event) return { patch: failed };
  const retryAt = now + (waitMs ?? retryDelay(policy, failures, Math.random()));
  return { patch: { ...failed, failures: failures + 1, retryAt, rejectedNumber: event.number, rejections } };
}

/** What an attempt means for its subscription. */
export function judge(subscription: Subscription, attempt: Attempt, policy: RetryPolicy): Progress {
  const { verdict } = attempt;
  const progress =
    verdict.kind === 'taken'
      ? afterSuccess(subscription, attempt)
      : afterFailure(subscription, attempt, verdict, policy);
  progress.patch.lastAttemptAt = attempt.endedAt;
  return progress;
}

/** Whether an attempt still says something about a subscription that was changed while it was under way. */
export function stillApplies(
  { event, verdict }: Attempt,
  before: Subscription,
  { subscription: after, waiting }: Work,
): boolean {
  if (event && verdict.kind === 'taken') return after.definition.endpoint === before.definition.endpoint;
  return (
    after.version === before.version &&
    after.statusSince === before.statusSince &&
    (!event || waiting?.number === event.number)
  );
}
