// The seam between delivery and a format: what is to be said goes in, and bytes come out.
import type { ContentLevel, NotificationType } from '../../fhir/backport.js';
import type { NumberedEvent } from '../../store/events/events.js';
import type { Subscription } from '../../store/subscriptions/subscription.js';

/** What a bundle says, whatever its format. */
export interface Notification {
  subscription: Subscription;
  type: NotificationType | 'query-status' | 'query-event';
  events: NumberedEvent[];
  content: ContentLevel;
  /** For a query. A notification that arrives has just ended any trouble. */
  trouble?: string;
  /** For a page of `$events`. */
  links?: { relation: string; url: string }[];
}

export interface Rendered {
  mediaType: string;
  body: Buffer;
}

export interface Renderer {
  render: (notification: Notification) => Rendered;
}

/** The choices that hold for every bundle of this broker. */
export interface BundleStyle {
  /** The public FHIR base. As a parsed URL, it needs no escaping in JSON. */
  base: string;
  /** For receivers that expect every number to be "1", and no `fullUrl`. */
  strict: boolean;
}
