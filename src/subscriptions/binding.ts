// What it means for a websocket subscription to be bound or not, and the words for why it is not.
import type { Ending } from '../store/bindings/endings.js';
import type { SubscriptionDetail } from '../store/subscriptions/detail.js';
import type { Subscription } from '../store/subscriptions/subscription.js';
import { undelivered } from './lifecycle.js';

/** Each follows "since". */
export const ENDING_TEXTS: Record<Ending, string> = {
  closed: 'the socket was closed',
  silent: 'the client stopped answering pings',
  stopping: 'the broker was stopped',
  lapsed: 'the process with the socket was out of reach',
  expired: 'the binding token expired',
  revoked: 'the credential was revoked',
  'taken-over': 'another socket took over',
  deleted: 'the subscription was deleted',
  'rest-hook': 'the channel was changed to rest-hook',
};

export function isUnbound({ definition, socket }: Subscription): boolean {
  return definition.channelType === 'websocket' && socket === '';
}

export function owesHandshake({ socket, handshakesOwed }: Subscription): boolean {
  return socket !== '' && handshakesOwed > 0;
}

/** Being unbound is no trouble until an event waits for it. */
export function waitsUnbound(subscription: SubscriptionDetail): boolean {
  return isUnbound(subscription) && subscription.status !== 'off' && undelivered(subscription) > 0;
}

export function describeUnbound({ ending }: Subscription): string {
  return ending ? `No websocket is bound, since ${ENDING_TEXTS[ending]}.` : 'No websocket has been bound yet.';
}
