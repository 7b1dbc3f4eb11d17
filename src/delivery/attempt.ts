// One sending of one message, as the rules and the observers see it.
import type { NotificationType } from '../fhir/backport.js';
import type { Reoffer, WaitingEvent } from '../store/subscriptions/subscription.js';
import type { Verdict } from './channels/channel.js';

export interface Attempt {
  type: NotificationType;
  event: WaitingEvent | Reoffer | undefined;
  verdict: Verdict;
  startedAt: number;
  endedAt: number;
  /** How much longer a retry should wait, since many endpoints have just failed. */
  crowdedMs?: number;
}

/** Whether the event is a dead letter that the broker has offered again unasked. */
export function isReoffer(event: Attempt['event']): event is Reoffer {
  return event !== undefined && 'offersMade' in event;
}
