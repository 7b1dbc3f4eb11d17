// The seam between delivery and the wire: a rendered message goes in, and a verdict comes out.
import type { ChannelType } from '../../fhir/backport.js';
import type { Subscription } from '../../store/subscriptions/subscription.js';

/** The kind of answer that is made for a browser, and so hardly comes from a receiver. */
export const WEB_PAGE = 'an HTML page';

/** The kind that is made for a program, though it is not FHIR. */
export const OTHER_JSON = 'JSON';

export interface Message {
  /** The same on every retry and resend of an event. */
  id: string;
  mediaType: string;
  body: Buffer;
  /** The body has them too, so a channel that has no place for them may pass them over. */
  warnings?: string[];
}

export function messageIdOf(eventId: string, to: Subscription): string {
  return `msg_${eventId}_${to.id}`;
}

export interface Cause {
  /** One word, for metrics and the runbook. */
  reason: string;
  /** Made of the broker's own words and codes: whatever the receiver says may be a patient's data. */
  text: string;
}

/**
 * What became of a message. `rejected` blames this message, `failed` blames the receiver or the way to it, and
 * `gone` is the receiver's wish to get no more. `absent` blames nobody: a receiver that comes to the broker has left.
 */
export type Verdict = (
  | {
      kind: 'taken';
      /** A few words of ours, such as "an HTML page", if the answer had a body that was not FHIR. */
      answerKind?: string;
    }
  | { kind: 'rejected' | 'failed' | 'gone'; cause: Cause; /** If the receiver has asked for a wait. */ waitMs?: number }
  | { kind: 'absent'; cause: Cause }
) & {
  /** The channel's own code for the answer. It is shown to operators, and decides nothing. */
  code?: number;
};

export interface Sending {
  /** Never rejects. It is undefined if the message was called off before it had an answer. */
  verdict: Promise<Verdict | undefined>;
  callOff: () => void;
}

export interface Channel {
  send: (to: Subscription, message: Message) => Sending;
  /** If this process cannot send to the receiver just now: how long the subscription should wait for its next turn. */
  postponement?: (to: Subscription) => number | undefined;
}

/** The one place that picks a channel, by the subscription's `channel.type`. */
export function channelBySubscription(channels: Record<ChannelType, Channel>): Channel {
  return {
    send: (to, message) => channels[to.definition.channelType].send(to, message),
    postponement: (to) => channels[to.definition.channelType].postponement?.(to),
  };
}
