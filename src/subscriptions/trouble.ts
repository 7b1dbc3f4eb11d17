// Says why alerts are not arriving, and what the broker will do next. The words are its own, never the receiver's,
// which may repeat a patient's data.
import { firstAndMore } from '../fhir/listing.js';
import { NOT_DUE } from '../store/schedule/due.js';
import type { DeadLetters, SubscriptionDetail } from '../store/subscriptions/detail.js';
import { describeUnbound, waitsUnbound } from './binding.js';
import { describeStrays } from './extensions.js';
import { describeMerges } from './left-behind.js';
import { hasEnded, type PauseCause, pauseOf, undelivered, wasSwitchedOffByBroker } from './lifecycle.js';
import type { DeliveryPolicy } from './policy.js';
import { nextRedriveAt, obstacleToHealing } from './recovery.js';

const PAUSE_TEXTS: Record<PauseCause, string> = {
  operator: 'Sending is paused by an operator; events keep queueing.',
  'no-valid-token': "Sending is paused because the subscription's owner has no valid token; events keep queueing.",
};

const ASK_AGAIN = 'until a PUT with the status requested, or an operator, asks for a new handshake';
const HEALING_OBSTACLES = {
  gone: `After a 410 nothing is sent ${ASK_AGAIN}.`,
  unproven: `This endpoint has never answered with 2xx, and was tried for an hour. Nothing is sent ${ASK_AGAIN}.`,
  'not-automatic': `Nothing is sent ${ASK_AGAIN}.`,
};

function sentences(...texts: (string | false | undefined)[]): string | undefined {
  return texts.filter(Boolean).join(' ') || undefined;
}

function when(time: number, now: number): string {
  return time <= now ? 'now' : `at ${new Date(time).toISOString()}`;
}

function outlookWhenOff(subscription: SubscriptionDetail, now: number): string | undefined {
  const count = undelivered(subscription);
  const waiting = count > 0 && `Undelivered events: ${count}. They are kept, and sent once it is switched on again.`;
  if (!wasSwitchedOffByBroker(subscription)) return sentences(waiting && 'Its owner has switched it off.', waiting);
  const why = hasEnded(subscription, now) ? ', since its end has passed' : '';
  return sentences(`The broker has switched it off${why}; new events are not kept for it.`, waiting);
}

/** What happens next to the events in line. */
function outlookOfLine(subscription: SubscriptionDetail, now: number, policy: DeliveryPolicy): string | undefined {
  const { status, failingSince, nextNumber, retryAt } = subscription;
  if (status === 'off') return outlookWhenOff(subscription, now);
  const obstacle = status === 'error' && obstacleToHealing(subscription, policy);
  if (obstacle) return HEALING_OBSTACLES[obstacle];
  if (pauseOf(subscription, now)) return undefined;
  if (waitsUnbound(subscription))
    return `Undelivered events: ${undelivered(subscription)}. They are kept until its client binds, with a token from $get-ws-binding-token.`;
  if (status === 'error')
    return `The broker repeats the handshake ${when(retryAt, now)}; the backlog follows the first 2xx.`;
  if (failingSince === 0) return undefined;
  return nextNumber > 0
    ? `The broker retries event no. ${nextNumber} ${when(retryAt, now)}.`
    : 'The broker keeps sending.';
}

function listed({ count, numbers }: DeadLetters): string {
  return firstAndMore(numbers, numbers.length, count);
}

function outlookOfDeadLetters(
  subscription: SubscriptionDetail,
  now: number,
  policy: DeliveryPolicy,
): string | undefined {
  const { deadLetters, status, nextNumber } = subscription;
  if (deadLetters.count === 0) return undefined;
  const nextAt = nextRedriveAt(deadLetters.nextAt, policy);
  const isFree = status === 'active' && nextNumber === 0 && !pauseOf(subscription, now) && !waitsUnbound(subscription);
  const needHelp = nextAt === NOT_DUE ? deadLetters.count : deadLetters.setAside + deadLetters.givenUp;
  return sentences(
    `Dead letters: no. ${listed(deadLetters)}.`,
    nextAt !== NOT_DUE && `The next is offered again ${isFree ? when(nextAt, now) : 'once the line is free'}.`,
    needHelp > 0 && `Only $resend or an operator's replay sends ${needHelp} of them again.`,
  );
}

/** What has gone wrong, or what holds sending back. */
export function causeOf(subscription: SubscriptionDetail, now: number): string | undefined {
  const pause = pauseOf(subscription, now);
  return sentences(
    pause && PAUSE_TEXTS[pause],
    waitsUnbound(subscription) && describeUnbound(subscription),
    subscription.errorText,
  );
}

/** What the broker will do about it, or what it waits for. */
export function outlookOf(subscription: SubscriptionDetail, now: number, policy: DeliveryPolicy): string | undefined {
  return sentences(outlookOfLine(subscription, now, policy), outlookOfDeadLetters(subscription, now, policy));
}

/** Why it may not get what its owner means it to, although delivery works. */
export function flawsOf(subscription: SubscriptionDetail): string[] {
  return [...describeMerges(subscription.definition), ...describeStrays(subscription)];
}

/** Both, and what its owner should mend, for `Subscription.error` and `$status`. */
export function troubleOf(subscription: SubscriptionDetail, policy: DeliveryPolicy): string | undefined {
  const now = Date.now();
  return sentences(causeOf(subscription, now), outlookOf(subscription, now, policy), ...flawsOf(subscription));
}
