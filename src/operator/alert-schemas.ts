// What /admin takes and answers about single alerts. Times are milliseconds since 1970.
// The console is built from this file too, so it imports nothing of the broker's.
import * as z from 'zod/mini';

const time = z.number();

export const ALERT_STATES = ['delivered', 'pending', 'unmatched', 'refused', 'held', 'given-up'] as const;
export type AlertState = (typeof ALERT_STATES)[number];

const DELIVERY_STATES = ['delivered', 'waiting', 'failing', 'dead-letter', 'stranded'] as const;
export type DeliveryState = (typeof DELIVERY_STATES)[number];

/** The body of `POST /admin/alerts/search`. An alert must meet all that is given. */
export interface AlertSearch {
  /** As `RiskAssessment/ID`. */
  resource?: string;
  /** A case number, with or without `system|`. */
  account?: string;
  /** A patient number, with or without `system|`, or `Patient/ID`. */
  patient?: string;
  /** A subscription's id, or its owner's name. */
  subscription?: string;
  state?: AlertState;
  /** Both included; in milliseconds, or as an instant with a zone. */
  since?: number | string;
  until?: number | string;
  count?: number;
  /** The `next` of the page before, along with the same criteria. */
  next?: string;
}

const deliverySchema = z.object({
  subscription: z.string(),
  owner: z.string(),
  /** None while the alert is held back from this subscription. */
  number: z.optional(z.number()),
  state: z.enum(DELIVERY_STATES),
  /** Of the first delivery. None if an earlier release made it. */
  deliveredAt: z.optional(time),
  /** Why it has not been delivered. */
  cause: z.optional(z.string()),
  /** Why it may not have arrived although it counts as delivered. */
  warning: z.optional(z.string()),
  /** The subscription has been deleted since. What it had not been given by then is `stranded`. */
  deleted: z.optional(z.boolean()),
  /** Whether `POST /admin/alerts/{id}/resend` applies. */
  canResend: z.boolean(),
  /** Of one that is failing or a dead letter, if an attempt is planned. */
  nextAttemptAt: z.optional(time),
});
export type Delivery = z.output<typeof deliverySchema>;

const alertSchema = z.object({
  /** Safe in a URL's path. */
  id: z.string(),
  /** Empty if an upstream relayed an event without naming its focus. */
  resource: z.string(),
  /** None if a refused body could not be read. */
  topic: z.optional(z.string()),
  at: time,
  /** The name of the sender's token, or `@watcher` or `@relay`. None if an earlier release stored the alert. */
  by: z.optional(z.string()),
  state: z.enum(ALERT_STATES),
  /** Why it is refused, held, given up or unmatched. */
  cause: z.optional(z.string()),
  deliveries: z.array(deliverySchema),
});
export type Alert = z.output<typeof alertSchema>;

export const alertPageSchema = z.object({
  /** Newest first. A page may be short, or even empty, although `next` leads to more. */
  alerts: z.array(alertSchema),
  next: z.nullable(z.string()),
  /** A sentence, for as long as alerts that an earlier release stored may be missing. */
  incomplete: z.optional(z.string()),
});
export type AlertPage = z.output<typeof alertPageSchema>;

export const timelineAttemptSchema = z.object({
  at: time,
  outcome: z.enum(['success', 'failure']),
  /** Why it failed: in one word, and in a sentence. */
  reason: z.optional(z.string()),
  cause: z.optional(z.string()),
  status: z.optional(z.number()),
  durationMs: z.number(),
  deadLetter: z.optional(z.boolean()),
});

/** `GET /admin/alerts/{id}` */
export const timelineSchema = z.extend(alertSchema, {
  deliveries: z.array(
    z.extend(deliverySchema, {
      /** Those that are still kept, oldest first. */
      attempts: z.array(timelineAttemptSchema),
    }),
  ),
});
export type Timeline = z.output<typeof timelineSchema>;

/** The body of `POST /admin/alerts/{id}/resend`. Its answer is that of any other action. */
export const resendSchema = z.strictObject({ subscription: z.string() });

/** `GET /admin/subscriptions/{id}/undelivered?offset=&count=`: dead letters and then waiting alerts, each by number. */
export const undeliveredSchema = z.object({
  total: z.number(),
  undelivered: z.array(
    z.object({
      number: z.number(),
      /** The alert's id. */
      alert: z.string(),
      resource: z.string(),
      at: time,
      state: z.enum(DELIVERY_STATES),
      cause: z.string(),
      canResend: z.boolean(),
    }),
  ),
});
export type Undelivered = z.output<typeof undeliveredSchema>;
