// What each of an operator's buttons does to a subscription, and what it answers.
import { conflict } from '../fhir/outcome.js';
import { ALL_EVENTS } from '../store/events/events.js';
import type { Store } from '../store/store.js';
import type { SubscriptionKey } from '../store/subscriptions/subscription.js';
import type { SubscriptionDetail, SubscriptionUpdate } from '../store/subscriptions/subscriptions.js';
import { NOT_FAILING, requestHandshake, RETRY_NOW } from '../subscriptions/lifecycle.js';
import type { Registry } from '../subscriptions/registry.js';
import type { Action } from './schemas.js';
import { obstacleTo } from './summary.js';

function effectOf(
  action: Action,
  { nextNumber, deadLetters, status }: SubscriptionDetail,
): SubscriptionUpdate & { message: string } {
  switch (action) {
    case 'retry':
      return { patch: RETRY_NOW, message: `Event ${nextNumber} is due now.` };
    case 'handshake':
      return {
        patch: requestHandshake(Date.now()),
        message: 'A handshake is due, unless sending is paused; the backlog follows if it succeeds.',
      };
    case 'set-aside':
      // In `error`, the cause stays on show until a handshake succeeds.
      return {
        patch: status === 'active' ? NOT_FAILING : {},
        setAside: nextNumber,
        message: `Event ${nextNumber} is now a dead letter.`,
      };
    case 'replay':
      return { patch: RETRY_NOW, message: `Dead letters queued to be sent again: ${deadLetters}.` };
    case 'pause':
      return { patch: { pausedAt: Date.now() }, message: 'Sending is paused; events keep queueing.' };
    case 'resume':
      return { patch: { pausedAt: 0, ...RETRY_NOW }, message: 'Sending has resumed.' };
  }
}

/** Does what an operator asks, and says what happened. `seenEvent` is the blocking event as the operator saw it. */
export async function act(
  store: Store,
  registry: Registry,
  key: SubscriptionKey,
  action: Action,
  seenEvent: number | undefined,
): Promise<string> {
  let message = '';
  await registry.change(key, (stored) => {
    const obstacle = obstacleTo(action, stored);
    if (obstacle !== undefined) throw conflict(obstacle);
    if (action === 'set-aside' && (seenEvent ?? stored.nextNumber) !== stored.nextNumber) {
      throw conflict(`Event ${seenEvent} is no longer the one that blocks.`);
    }
    const effect = effectOf(action, stored);
    ({ message } = effect);
    return effect;
  });
  if (action === 'replay') await store.events.resend(key, ALL_EVENTS, 'dead-letters');
  return message;
}
