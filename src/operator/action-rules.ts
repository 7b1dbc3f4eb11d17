// Which of an operator's actions make sense for a subscription, and what to say before one that could do harm.
import type { SubscriptionDetail } from '../store/subscriptions/detail.js';
import { hasEnded, wasSwitchedOffByBroker } from '../subscriptions/lifecycle.js';
import type { DeliveryPolicy } from '../subscriptions/policy.js';
import type { Action } from './schemas.js';

function obstacleToHandshake(subscription: SubscriptionDetail, now: number): string | false {
  if (subscription.status !== 'off') return false;
  if (!wasSwitchedOffByBroker(subscription)) return 'The subscription is off; only its owner can switch it on.';
  return hasEnded(subscription, now) && 'The subscription has reached its end; only its owner can switch it on.';
}

/** Why an action makes no sense now, if it does not. */
export function obstacleTo(action: Action, subscription: SubscriptionDetail, now: number): string | undefined {
  const { status, nextNumber, deadLetters, pausedAt, oddAnswer } = subscription;
  const obstacles: Record<Action, string | false> = {
    retry:
      status !== 'active' ? `The subscription is ${status}, not active.` : nextNumber === 0 && 'No event is waiting.',
    handshake: obstacleToHandshake(subscription, now),
    'set-aside': nextNumber === 0 && 'No event is waiting.',
    replay: deadLetters.count === 0 && 'There are no dead letters.',
    pause: pausedAt > 0 && 'Sending is paused already.',
    resume: pausedAt === 0 && 'Sending is not paused by an operator.',
    acknowledge: oddAnswer === '' && 'No odd answer has been noted.',
  };
  const obstacle = obstacles[action];
  return obstacle === false ? undefined : obstacle;
}

/** Whether the latest attempt was answered oddly too. */
export function stillAnswersOddly({ oddUntil, lastAttemptAt }: SubscriptionDetail): boolean {
  return oddUntil >= lastAttemptAt;
}

export function riskOf(action: Action, subscription: SubscriptionDetail, policy: DeliveryPolicy): string | undefined {
  const { status, owner, nextNumber, oddAnswer } = subscription;
  switch (action) {
    case 'handshake':
      if (status !== 'active' || subscription.definition.channelType === 'websocket') return undefined;
      return policy.autoRecover
        ? 'No alert is sent until the endpoint takes the handshake. If it fails, the status is error, and the broker keeps repeating it.'
        : 'If the handshake fails, the status is error and retries end: nothing is sent until somebody repeats it.';
    case 'set-aside':
      return `${owner} will not get event no. ${nextNumber} until its dead letters are replayed. The events behind it go ahead.`;
    case 'replay':
      return 'Dead letters go ahead of new alerts, which wait if the endpoint fails on one without rejecting it.';
    case 'pause':
      return `${owner} will get no alert until sending is resumed.`;
    case 'acknowledge':
      return stillAnswersOddly(subscription)
        ? `The endpoint still answers with ${oddAnswer}, which from now on counts as usual and is not flagged again.`
        : undefined;
    default:
      return undefined;
  }
}
