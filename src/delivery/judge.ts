// The rules that turn a verdict into a change of state: go on, retry, make a dead letter, or set `error`.
import type { Progress, Settled, Work } from '../store/schedule/leases.js';
import type { Redrive, StatePatch, Subscription, WaitingEvent } from '../store/subscriptions/subscription.js';
import { becoming, NOT_FAILING, RETRY_NOW } from '../subscriptions/lifecycle.js';
import { type DeliveryPolicy, lastDelay, redriveDelay, retryDelay } from '../subscriptions/policy.js';
import { isProtectedAlike } from '../subscriptions/protection.js';
import { type Attempt, isRedrive } from './attempt.js';
import { OTHER_JSON, type Verdict, WEB_PAGE } from './channels/channel.js';

const REJECTIONS_FOR_A_DEAD_LETTER = 3;

/** This many in a row mean that the endpoint is at fault, not the events. */
const MAX_DEAD_STREAK = 3;

/** An attempt may end this long after it was due without anything being amiss. */
const LONGEST_DELAY_MS = 120_000;

/** A crowd adds no more than this many times a scheduled wait, so that a quick schedule stays quick. */
const MAX_STRETCH = 10;

type Failure = Exclude<Verdict, { kind: 'taken' | 'absent' }>;

/** Stand among the usual answers once the endpoint has taken anything, and once it has taken an event. */
const ANSWERED = 'answered';
const TOOK_EVENT = 'took an event';

/** The very first answer is usual by definition. So is a receipt in JSON for the first event, which a handshake may not get. */
function setsPrecedent(usual: string[], isEvent: boolean, kind: string | undefined): boolean {
  return !usual.includes(ANSWERED) || (isEvent && !usual.includes(TOOK_EVENT) && (kind ?? OTHER_JSON) === OTHER_JSON);
}

/**
 * Notices when an endpoint's way of saying yes changes, as when a firewall answers in its place with a block page.
 * That is still a success, since the broker cannot know better; an operator can.
 * `kind` is the verdict's `answerKind`. An answer without one is never odd, and nearly always there is nothing to note.
 */
function noteAnswer(
  { usualAnswers, oddAnswer, oddSince, oddFrom, oddTo }: Subscription,
  { event, endedAt }: Attempt,
  kind: string | undefined,
): StatePatch | undefined {
  const usual = usualAnswers.split(',');
  if (setsPrecedent(usual, event !== undefined, kind)) {
    return { usualAnswers: [...new Set([...usual, ANSWERED, event && TOOK_EVENT, kind])].filter(Boolean).join() };
  }
  if (kind === undefined || usual.includes(kind) || (!event && kind !== WEB_PAGE)) return undefined;

  const numbers = [oddFrom, oddTo, event?.number ?? 0].filter((number) => number > 0);
  return {
    oddAnswer: kind,
    oddSince: oddAnswer === '' ? endedAt : oddSince,
    oddUntil: endedAt,
    ...(numbers.length > 0 && { oddFrom: Math.min(...numbers), oddTo: Math.max(...numbers) }),
  };
}

function afterHandshake({ status, handshakesOwed }: Subscription, now: number): StatePatch {
  return {
    ...NOT_FAILING,
    ...(status !== 'active' && becoming('active', now)),
    ...(handshakesOwed > 0 && { handshakesOwed: handshakesOwed - 1 }),
  };
}

function afterSuccess(subscription: Subscription, { type, event, endedAt }: Attempt): Progress {
  const { errorReason, deadStreak, rejections } = subscription;
  if (type === 'handshake') return { patch: afterHandshake(subscription, endedAt) };
  if (!event) return { patch: { ...NOT_FAILING } };
  // Nearly always there is nothing to clear, and so nothing to write.
  const isClean = errorReason === '' && deadStreak + rejections === 0;
  const { number, eventId, resent } = event;
  return {
    patch: isClean ? {} : { ...NOT_FAILING, rejections: 0, deadStreak: 0 },
    settled: { number, eventId, resent, fate: 'delivered' },
    // It rejected everything and now takes something, so the dead letters were probably good.
    redrivesAll: deadStreak >= MAX_DEAD_STREAK || undefined,
  };
}

function deadLetter({ number, eventId, resent }: WaitingEvent, offersMade: number, redriveInMs: number): Settled {
  return { number, eventId, resent, fate: 'dead', offersMade, redriveInMs };
}

/** A window in which nothing was tried, as after restoring an old backup, is no unbroken failure. */
function startOfFailure(subscription: Subscription, now: number, policy: DeliveryPolicy): number {
  const { failingSince, lastAttemptAt, retryAt, definition } = subscription;
  const wasDueAt = Math.max(retryAt, lastAttemptAt + definition.heartbeatMs);
  return failingSince === 0 || now - wasDueAt > Math.max(policy.windowMs, LONGEST_DELAY_MS) ? now : failingSince;
}

function waitAfter(failures: number, { crowdedMs = 0 }: Attempt, policy: DeliveryPolicy): number {
  const scheduled = retryDelay(policy, failures, Math.random());
  return scheduled + Math.min(crowdedMs, MAX_STRETCH * scheduled);
}

function nextHandshake(
  failures: number,
  attempt: Attempt,
  { waitMs = 0 }: Failure,
  policy: DeliveryPolicy,
): StatePatch {
  // This may go on for weeks, so the receiver can lengthen the wait but not shorten it.
  return { failures: failures + 1, retryAt: attempt.endedAt + Math.max(waitMs, waitAfter(failures, attempt, policy)) };
}

/** The endpoint is at fault. `whileInWindow` is what follows unless that sets `error`. */
function afterFault(
  subscription: Subscription,
  attempt: Attempt,
  failure: Failure,
  policy: DeliveryPolicy,
  whileInWindow: StatePatch,
): StatePatch {
  const { type, endedAt: now } = attempt;
  const failingSince = startOfFailure(subscription, now, policy);
  if (subscription.status === 'error')
    return { failingSince, ...nextHandshake(subscription.failures, attempt, failure, policy) };
  if (type === 'handshake' || failure.kind === 'gone' || now - failingSince >= policy.windowMs) {
    return { failingSince, ...becoming('error', now), ...nextHandshake(0, attempt, failure, policy) };
  }
  return { failingSince, ...whileInWindow };
}

function afterFailedEvent(
  subscription: Subscription,
  attempt: Attempt,
  event: WaitingEvent,
  failure: Failure,
  policy: DeliveryPolicy,
): Progress {
  const { failures, deadStreak, rejectedNumber } = subscription;
  const isRejected = failure.kind === 'rejected';
  const rejections = (rejectedNumber === event.number ? subscription.rejections : 0) + (isRejected ? 1 : 0);
  // A resend always becomes a dead letter in the end, or replaying a bad event could block the live ones.
  if (isRejected && rejections >= REJECTIONS_FOR_A_DEAD_LETTER && (event.resent || deadStreak < MAX_DEAD_STREAK)) {
    return {
      patch: { ...RETRY_NOW, failingSince: 0, rejections: 0, deadStreak: deadStreak + (event.resent ? 0 : 1) },
      settled: deadLetter(event, 0, redriveDelay(policy, 0)),
    };
  }
  const retryAt = attempt.endedAt + (failure.waitMs ?? waitAfter(failures, attempt, policy));
  const retry = { failures: failures + 1, retryAt, rejectedNumber: event.number, rejections };
  return { patch: afterFault(subscription, attempt, failure, policy, retry) };
}

/** Only a rejection counts as an offer made. Neither that nor a fault sets `retryAt`, which would hold up live events. */
function afterFailedRedrive(
  subscription: Subscription,
  attempt: Attempt,
  event: Redrive,
  failure: Failure,
  policy: DeliveryPolicy,
): Progress {
  if (failure.kind === 'rejected') {
    const offersMade = event.offersMade + 1;
    return { patch: { failingSince: 0 }, settled: deadLetter(event, offersMade, redriveDelay(policy, offersMade)) };
  }
  return {
    patch: afterFault(subscription, attempt, failure, policy, {}),
    settled: deadLetter(event, event.offersMade, Math.max(failure.waitMs ?? 0, lastDelay(policy))),
    noRedriveForMs: lastDelay(policy),
  };
}

function afterFailure(
  subscription: Subscription,
  attempt: Attempt,
  failure: Failure,
  policy: DeliveryPolicy,
): Progress {
  const { event } = attempt;
  if (isRedrive(event)) return afterFailedRedrive(subscription, attempt, event, failure, policy);
  if (event) return afterFailedEvent(subscription, attempt, event, failure, policy);
  return { patch: afterFault(subscription, attempt, failure, policy, {}) };
}

/** What an attempt means for its subscription. */
export function judge(subscription: Subscription, attempt: Attempt, policy: DeliveryPolicy): Progress {
  const { verdict } = attempt;
  // Nothing has failed, and nothing is retried: what is owed waits for the next bind.
  if (verdict.kind === 'absent') return { patch: { socket: '', ending: 'closed' } };
  const isTaken = verdict.kind === 'taken';
  const progress = isTaken ? afterSuccess(subscription, attempt) : afterFailure(subscription, attempt, verdict, policy);
  const noted = isTaken
    ? noteAnswer(subscription, attempt, verdict.answerKind)
    : { errorReason: verdict.cause.reason, errorText: verdict.cause.text };
  Object.assign(progress.patch, noted).lastAttemptAt = attempt.endedAt;
  // An active one has taken a handshake, if perhaps from a worker of an older release.
  if (subscription.unproven === 1 && (isTaken || subscription.status === 'active')) progress.patch.unproven = 0;
  return progress;
}

/** Whether an attempt still says something about a subscription that was changed while it was under way. */
export function stillApplies({ event, verdict }: Attempt, before: Subscription, work: Work): boolean {
  const after = work.subscription;
  if (event && verdict.kind === 'taken') return after.definition.endpoint === before.definition.endpoint;
  // A binding that has been made since is a fresh start.
  if (verdict.kind === 'absent' || (after.socket !== '' && after.socket !== before.socket)) return false;
  // The old key or credentials may be why it failed, and setting new ones leaves the version as it is.
  if (verdict.kind !== 'taken' && !isProtectedAlike(after.definition, before.definition)) return false;
  const next = isRedrive(event) ? work.redrive : work.waiting;
  return (
    after.version === before.version &&
    after.statusSince === before.statusSince &&
    (!event || next?.number === event.number)
  );
}
