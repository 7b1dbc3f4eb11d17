// Says in an operator's words where one delivery of an alert stands, and why.
import type { StoredDelivery } from '../../store/alerts/stored-alert.js';
import { NOT_DUE } from '../../store/schedule/due.js';
import type { SubscriptionDetail } from '../../store/subscriptions/detail.js';
import { describeUnbound } from '../../subscriptions/binding.js';
import type { DeliveryPolicy } from '../../subscriptions/policy.js';
import { nextRedriveAt } from '../../subscriptions/recovery.js';
import type { Delivery } from '../alert-schemas.js';
import type { Standstill } from '../schemas.js';
import { standstillOf } from '../unscheduled.js';

const STANDSTILL_CAUSES: Partial<Record<Standstill, string>> = {
  stranded: 'The broker has switched the subscription off, and sends nothing until it is switched on again.',
  'switched-off': 'Its owner has switched the subscription off.',
  paused: 'Sending is paused by an operator.',
  'no-token': "Sending is paused because the subscription's owner has no valid token.",
  error: 'The subscription is in error, and nothing is sent until the handshake is repeated.',
};

type Outcome = Pick<Delivery, 'state' | 'cause' | 'nextAttemptAt'>;

function sentences(...texts: (string | false | undefined)[]): string {
  return texts.filter(Boolean).join(' ');
}

function outcomeInLine(number: number, subscription: SubscriptionDetail, policy: DeliveryPolicy): Outcome {
  const { status, nextNumber, failingSince, errorText, retryAt } = subscription;
  const now = Date.now();
  const standstill = standstillOf(subscription, now, policy);
  const stop = standstill === 'unbound' ? describeUnbound(subscription) : standstill && STANDSTILL_CAUSES[standstill];
  if (standstill && standstill !== 'error')
    return { state: standstill === 'stranded' ? 'stranded' : 'waiting', cause: sentences(stop, errorText) };

  const fault = (status === 'error' || failingSince > 0) && errorText;
  // The subscription may have been read a moment before or after the delivery.
  if (nextNumber > 0 && nextNumber < number)
    return { state: 'waiting', cause: sentences(`It waits behind event no. ${nextNumber}.`, fault, stop) };
  if (fault)
    return {
      state: 'failing',
      cause: sentences(fault, stop),
      nextAttemptAt: stop ? undefined : Math.max(retryAt, now),
    };
  return { state: 'waiting', cause: status === 'requested' ? 'It waits for the handshake.' : 'It is next in line.' };
}

function outcomeOfDeadLetter(
  { cause, redriveInMs = NOT_DUE }: StoredDelivery,
  subscription: SubscriptionDetail,
  policy: DeliveryPolicy,
): Outcome {
  const now = Date.now();
  const redriveAt = standstillOf(subscription, now, policy) ? NOT_DUE : nextRedriveAt(now + redriveInMs, policy);
  return {
    state: 'dead-letter',
    cause: cause
      ? sentences(cause.wasSetAside && 'An operator made it a dead letter.', cause.text)
      : 'An earlier release made it a dead letter, and did not record why.',
    nextAttemptAt: redriveAt === NOT_DUE ? undefined : Math.max(redriveAt, now),
  };
}

function outcomeOf(
  delivery: StoredDelivery,
  subscription: SubscriptionDetail | undefined,
  policy: DeliveryPolicy,
): Outcome {
  const { standing, number = 0 } = delivery;
  if (standing === 'delivered') return { state: 'delivered' };
  if (standing === 'held') return { state: 'waiting', cause: 'The relay holds it back.' };
  if (standing === 'given-up')
    return { state: 'stranded', cause: 'The relay held it back until an operator gave it up.' };
  if (standing === 'dropped' || !subscription)
    return { state: 'stranded', cause: 'The subscription has been deleted, and no delivery before that is on record.' };
  return standing === 'dead'
    ? outcomeOfDeadLetter(delivery, subscription, policy)
    : outcomeInLine(number, subscription, policy);
}

/** Why the EHR may lack an alert that counts as delivered. */
function doubtAbout({ standing, oddAnswer, isQueued }: StoredDelivery): string | undefined {
  if (standing !== 'delivered' || (oddAnswer === undefined && !isQueued)) return undefined;
  return sentences(
    oddAnswer &&
      `Around that time the endpoint answered 2xx with ${oddAnswer}, which it did not before. Something may have answered in its place, so check that the EHR has the alert.`,
    isQueued && 'A resend was asked for, and has not gone through yet.',
  );
}

/** Why an alert cannot be sent to this subscription once more, if it cannot. */
export function obstacleToResend({
  standing,
  deleted,
  isKept,
  isQueued,
  isErased,
}: StoredDelivery): string | undefined {
  if (deleted) return 'The subscription has been deleted.';
  if (standing === 'given-up') return 'The alert was given up while it was held; its source must send it anew.';
  if (standing === 'waiting' || standing === 'held') return 'The alert still waits for its first delivery.';
  if (isErased) return "The alert has been erased with its patient's data.";
  if (!isKept) return 'The alert has passed its retention for this subscription.';
  return isQueued ? 'The alert is queued to be sent again already.' : undefined;
}

/** Only a delivery that waits or is a dead letter needs its subscription. */
export function describeDelivery(
  delivery: StoredDelivery,
  subscription: SubscriptionDetail | undefined,
  policy: DeliveryPolicy,
): Delivery {
  const { owner = 'unknown', number, deliveredAt, deleted } = delivery;
  return {
    subscription: delivery.subscription,
    owner,
    number,
    ...outcomeOf(delivery, subscription, policy),
    deliveredAt,
    warning: doubtAbout(delivery),
    deleted: deleted || undefined,
    canResend: obstacleToResend(delivery) === undefined,
  };
}
