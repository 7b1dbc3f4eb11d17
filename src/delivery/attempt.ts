// One sending of one message, as the rules and the observers see it.
import type { NotificationType } from '../fhir/backport.js';
import type { Redrive, WaitingEvent } from '../store/subscriptions/subscription.js';
import type { Verdict } from './channels/channel.js';

export interface Attempt {
  type: NotificationType;
  event: WaitingEvent | Redrive | undefined;
  verdict: Verdict;
  startedAt: number;
  endedAt: number;
  /** How much longer a retry should wait, since many endpoints have just failed. */
  crowdedMs?: number;
}

/** Whether the event is a dead letter that the broker has offered again unasked. */
export function isRedrive(event: Attempt['event']): event is Redrive {
  return event !== undefined && 'offersMade' in event;
}
