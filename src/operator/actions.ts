// What each of an operator's buttons does to a subscription, and what it answers.
import { conflict } from '../fhir/outcome.js';
import { ALL_EVENTS } from '../store/events/events.js';
import type { Store } from '../store/store.js';
import type { SubscriptionDetail } from '../store/subscriptions/detail.js';
import type { SubscriptionKey } from '../store/subscriptions/subscription.js';
import type { SubscriptionUpdate } from '../store/subscriptions/subscriptions.js';
import { NO_ODD_ANSWER, NOT_FAILING, requestHandshake, RETRY_NOW } from '../subscriptions/lifecycle.js';
import type { DeliveryPolicy } from '../subscriptions/policy.js';
import type { Registry } from '../subscriptions/registry.js';
import { obstacleTo, riskOf, stillAnswersOddly } from './action-rules.js';
import type { Action, ActionResult, Standstill } from './schemas.js';
import { standstillOf } from './unscheduled.js';

const SENDING_ACTIONS: Action[] = ['retry', 'handshake', 'replay', 'resume'];

const NOTHING_SENT: Partial<Record<Standstill, string>> = {
  stranded: 'the subscription is off',
  'switched-off': 'the subscription is off',
  paused: 'sending is paused',
  'no-token': 'its owner has no valid token',
  error: 'the subscription is in error',
  unbound: 'no websocket is bound',
};

export interface ActionParts {
  store: Store;
  registry: Registry;
  policy: DeliveryPolicy;
}

/** For the answer to a request that asks for something to be sent, which would otherwise look like a promise. */
export function whyNothingIsSent(subscription: SubscriptionDetail, policy: DeliveryPolicy): string | undefined {
  const standstill = standstillOf(subscription, Date.now(), policy);
  return standstill && `Nothing is sent while ${NOTHING_SENT[standstill]}.`;
}

function effectOf(action: Action, subscription: SubscriptionDetail): SubscriptionUpdate & { message: string } {
  const { nextNumber, deadLetters, status, usualAnswers, oddAnswer } = subscription;
  switch (action) {
    case 'retry':
      return { patch: RETRY_NOW, message: `Event no. ${nextNumber} is due now.` };
    case 'handshake':
      return {
        patch: requestHandshake(Date.now()),
        message: 'A handshake is due; the backlog follows if it succeeds.',
      };
    case 'set-aside':
      // In `error`, the cause stays on show until a handshake succeeds.
      return {
        patch: status === 'active' ? NOT_FAILING : {},
        setAside: nextNumber,
        message: `Event no. ${nextNumber} is now a dead letter.`,
      };
    case 'replay':
      return { patch: RETRY_NOW, message: `Dead letters queued to be sent again: ${deadLetters.count}.` };
    case 'pause':
      return { patch: { pausedAt: Date.now() }, message: 'Sending is paused; events keep queueing.' };
    case 'resume':
      return { patch: { pausedAt: 0, ...RETRY_NOW }, message: 'Sending has resumed.' };
    case 'acknowledge':
      return {
        patch: {
          ...NO_ODD_ANSWER,
          ...(stillAnswersOddly(subscription) && { usualAnswers: `${usualAnswers},${oddAnswer}` }),
        },
        message: 'The odd answer is no longer flagged.',
      };
  }
}

/** Does what an operator asks, and says what happened. `seenEvent` is the blocking event as the operator saw it. */
export async function act(
  { store, registry, policy }: ActionParts,
  key: SubscriptionKey,
  action: Action,
  seenEvent: number | undefined,
): Promise<{ result: ActionResult; statusChange: string | undefined }> {
  let done = '';
  let risk: string | undefined;
  const { subscription, statusChange } = await registry.change(key, (stored) => {
    const obstacle = obstacleTo(action, stored, Date.now());
    if (obstacle !== undefined) throw conflict(obstacle);
    if (action === 'set-aside' && (seenEvent ?? stored.nextNumber) !== stored.nextNumber) {
      throw conflict(`Event no. ${seenEvent} is no longer the one that blocks.`);
    }
    const effect = effectOf(action, stored);
    done = effect.message;
    risk = riskOf(action, stored, policy);
    return effect;
  });
  if (action === 'replay') await store.events.resend(key, ALL_EVENTS, 'dead-letters');
  const warning = (SENDING_ACTIONS.includes(action) ? whyNothingIsSent(subscription, policy) : undefined) ?? risk;
  return { result: { message: warning === undefined ? done : `${done} ${warning}`, warning }, statusChange };
}
