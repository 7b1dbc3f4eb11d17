// The seam between delivery and a format: what is to be said goes in, and bytes come out.
import type { ContentLevel, Format, NotificationType } from '../../fhir/backport.js';
import type { NumberedEvent } from '../../store/events/events.js';
import type { Subscription } from '../../store/subscriptions/subscription.js';

/** `meta.security` of a test's bundle, and of each resource in it. */
export const TEST_LABELS = [
  { system: 'http://terminology.hl7.org/CodeSystem/v3-ActReason', code: 'HTEST', display: 'test health data' },
];

/** What a bundle says, whatever its format. */
export interface Notification {
  subscription: Subscription;
  type: NotificationType | 'query-status' | 'query-event';
  events: NumberedEvent[];
  content: ContentLevel;
  /** For a query. A notification that arrives has just ended any trouble. */
  trouble?: string;
  /** Its event is invented. The bundle and the status get the label, and the number stays 0 in strict mode too. */
  isTest?: boolean;
  /** For a page of `$events`. */
  links?: { relation: string; url: string }[];
  /** For `$events`: the format that its request has asked for. */
  askedFormat?: Format;
}

export interface Rendered {
  mediaType: string;
  body: Buffer;
  /** What the format could not carry. The body says so too. */
  warnings?: string[];
}

export interface Renderer {
  /** It may take time, so whatever must hold at the moment of sending is checked after it. */
  render: (notification: Notification) => Rendered | Promise<Rendered>;
}

/** The choices that hold for every bundle of this broker. */
export interface BundleStyle {
  /** The public FHIR base. As a parsed URL, it needs no escaping in JSON. */
  base: string;
  /** For receivers that expect every number to be "1", and no `fullUrl`. */
  strict: boolean;
}
