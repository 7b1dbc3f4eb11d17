// What /admin answers, as the console and the command line read it. Times are milliseconds since 1970.
// The console is built from this file too, so it imports nothing of the broker's.
import * as z from 'zod/mini';

const time = z.number();

/** Says "no.", since a bare number beside "event" reads as a count. */
export function nameEvents(first: number, last = first): string {
  return first === last ? `event no. ${first}` : `events no. ${first} to ${last}`;
}

export const watcherSchema = z.object({
  /** None if this tenant is not watched. */
  source: z.optional(z.string()),
  /** No change from before this time is outstanding. If the first polls fail, it stays at the first attempt. */
  caughtUpAt: z.optional(time),
  /** Only until it has caught up once: since when it has been trying. */
  tryingSince: z.optional(time),
  error: z.optional(z.string()),
  /** What it does not see, or saw late, although it works. */
  warnings: z.array(z.string()),
  types: z.array(
    z.object({
      type: z.string(),
      mode: z.enum(['history', 'search']),
      newestChangeAt: time,
      /** Only while the baseline is being taken. */
      baselineCount: z.optional(z.number()),
      /** Only during a catch-up: the changes that are read and not yet applied. */
      waitingCount: z.optional(z.number()),
      /** The changes that showed later than the overlap allows. */
      lateCount: z.number(),
      /** Why it is searched although the server advertises a history. */
      historyRefusal: z.optional(z.string()),
    }),
  ),
  heldCount: z.number(),
  held: z.array(z.object({ ref: z.string(), since: time, tries: z.number(), retryAt: time, reason: z.string() })),
});
export type WatcherReport = z.output<typeof watcherSchema>;

/** As in the alert rule. */
const WATCHER_BEHIND_MS = 120_000;

/** Why the watcher is not seeing changes now, if it is not. */
export function whyBehind({ source, error, caughtUpAt, types }: WatcherReport): string | undefined {
  if (source === undefined) return undefined;
  if (error !== undefined) return `The watcher is failing. ${error}`;
  const waiting = types.reduce((sum, { waitingCount = 0 }) => sum + waitingCount, 0);
  if (waiting > 0) return `The watcher is catching up: ${waiting} changes are waiting.`;
  if (caughtUpAt === undefined) return 'The watcher has not read the server yet.';
  return Date.now() - caughtUpAt > WATCHER_BEHIND_MS
    ? 'The watcher has not caught up; is a worker running?'
    : undefined;
}

export const relaySchema = z.object({
  /** None if the broker subscribes nowhere for this tenant. */
  source: z.optional(z.string()),
  links: z.array(
    z.object({
      topic: z.string(),
      /** The upstream's id of the subscription, and the status in which it was last seen. */
      id: z.optional(z.string()),
      status: z.optional(z.string()),
      heardAt: z.optional(time),
      silenceMs: z.number(),
      /** Only where the upstream has real numbers. */
      lastNumber: z.optional(z.number()),
      error: z.optional(z.string()),
      /** What the broker cannot notice at this upstream. It is no error. */
      limits: z.optional(z.string()),
    }),
  ),
  /** Spans from which alerts may be missing. One with numbers ends by itself once they have been fetched. */
  missed: z.array(
    z.object({
      id: z.string(),
      topic: z.string(),
      from: time,
      until: time,
      numbers: z.optional(z.object({ first: z.number(), last: z.number() })),
      failure: z.optional(z.string()),
      cause: z.optional(z.enum(['count-restarted', 'number-reused', 'awaiting-count'])),
    }),
  ),
  heldCount: z.number(),
  held: z.array(
    z.object({ id: z.string(), ref: z.string(), since: time, tries: z.number(), retryAt: time, reason: z.string() }),
  ),
});
export type RelayReport = z.output<typeof relaySchema>;

const SPANS = {
  'count-restarted': "The upstream's event numbers started again, so it may have restarted and dropped alerts.",
  'number-reused': 'The upstream gave two events the same number, so the broker cannot tell whether any is missing.',
  'awaiting-count': "The link was interrupted. The next event's number will show whether any alert was missed.",
};

export function describeMissed({ numbers, failure, cause }: RelayReport['missed'][number]): string {
  if (!numbers) return cause ? SPANS[cause] : 'The upstream cannot tell whether there were any alerts.';
  const events = nameEvents(numbers.first, numbers.last);
  if (cause) return `Of the upstream's new count, the broker has not received ${events}.`;
  return failure === undefined ? `Fetching ${events}.` : `Cannot fetch ${events}. ${failure}`;
}

/** Each is said once, however many topics it concerns. */
export function limitsOf({ links }: RelayReport): string[] {
  return [...new Set(links.flatMap(({ limits }) => limits ?? []))];
}

/** Worst first. */
export const HEALTHS = [
  'stranded',
  'error',
  'unserved',
  'failing',
  'paused',
  'unbound',
  'lagging',
  'dead-letters',
  'flawed',
  'odd-answer',
  'starting',
  'standby',
  'healthy',
  'off',
] as const;
export type Health = (typeof HEALTHS)[number];

export const ACTIONS = {
  retry: 'Retry now',
  handshake: 'Repeat the handshake',
  'set-aside': 'Make the blocking event a dead letter',
  replay: 'Replay dead letters',
  pause: 'Pause sending',
  resume: 'Resume sending',
  acknowledge: 'Acknowledge the odd answer',
};
const actionSchema = z.enum(['retry', 'handshake', 'set-aside', 'replay', 'pause', 'resume', 'acknowledge']);
export const ACTION_NAMES = actionSchema.options;
export type Action = z.output<typeof actionSchema>;

/** Why an undelivered event has no next attempt. */
export const STANDSTILLS = {
  stranded: { isChoice: false, words: 'stranded, since the broker switched the subscription off' },
  error: { isChoice: false, words: 'behind an error that does not heal by itself' },
  'no-token': { isChoice: false, words: 'for an owner without a valid token' },
  'given-up': { isChoice: false, words: 'rejected, and no longer offered' },
  unbound: { isChoice: false, words: 'waiting for a client to bind a websocket' },
  paused: { isChoice: true, words: 'paused by an operator' },
  'set-aside': { isChoice: true, words: 'made dead letters by an operator' },
  'switched-off': { isChoice: true, words: 'switched off by their subscriber' },
};
const standstillSchema = z.enum([
  'stranded',
  'error',
  'no-token',
  'given-up',
  'unbound',
  'paused',
  'set-aside',
  'switched-off',
]);
export const STANDSTILL_NAMES = standstillSchema.options;
export type Standstill = z.output<typeof standstillSchema>;

/** Counts of events. A reason without any is left out. */
const unscheduledSchema = z.partialRecord(standstillSchema, z.number());
export type Unscheduled = z.output<typeof unscheduledSchema>;

/** What stays to be looked at whatever the health, which shows one only if nothing is worse. */
export const FLAGS = ['flawed', 'odd-answer'] as const;

const summarySchema = z.object({
  id: z.string(),
  owner: z.string(),
  reason: z.string(),
  topic: z.string(),
  /** For a websocket, that word. */
  endpoint: z.string(),
  filters: z.array(z.string()),
  status: z.string(),
  health: z.enum(HEALTHS),
  /** Why it is not healthy. */
  cause: z.optional(z.string()),
  /** What the broker will do next, or what it waits for. */
  outlook: z.optional(z.string()),
  since: z.optional(time),
  missesAlerts: z.boolean(),
  flags: z.array(z.enum(FLAGS)),
  events: z.number(),
  backlog: z.number(),
  oldestEventAt: z.optional(time),
  blockingEvent: z.optional(z.number()),
  nextRetryAt: z.optional(time),
  deadLetters: z.number(),
  unscheduled: unscheduledSchema,
  /** Those that make sense now, and the one most likely to help. */
  actions: z.array(actionSchema),
  suggestion: z.optional(actionSchema),
  /** For those that could leave things worse: what to tell the operator first. */
  risks: z.partialRecord(actionSchema, z.string()),
});
export type Summary = z.output<typeof summarySchema>;

export const listSchema = z.object({ total: z.number(), subscriptions: z.array(summarySchema) });

export const attemptSchema = z.object({
  at: time,
  subscription: z.string(),
  /** The subscriber's name. */
  owner: z.optional(z.string()),
  type: z.string(),
  eventNumber: z.optional(z.number()),
  outcome: z.enum(['success', 'failure']),
  /** Why it failed: in one word, and in a sentence. */
  reason: z.optional(z.string()),
  cause: z.optional(z.string()),
  status: z.optional(z.number()),
  durationMs: z.number(),
  deadLetter: z.optional(z.boolean()),
});
export type AttemptEntry = z.output<typeof attemptSchema>;

export const detailSchema = z.extend(summarySchema, {
  attempts: z.array(attemptSchema),
  deadLetterNumbers: z.array(z.number()),
});
export type Detail = z.output<typeof detailSchema>;

export const actionResultSchema = z.object({
  message: z.string(),
  /** What may come of it, or what keeps it from having its effect. It is part of the message too. */
  warning: z.optional(z.string()),
});
export type ActionResult = z.output<typeof actionResultSchema>;

export const deletionSchema = z.extend(actionResultSchema, { dropped: z.number() });

export function riskOfDeleting({ owner, backlog, deadLetters }: Summary): string {
  return `${owner} will get no more alerts by this subscription. Undelivered events that are dropped for good: ${backlog + deadLetters}.`;
}

const actionEntrySchema = z.object({
  at: time,
  actor: z.string(),
  credential: z.string(),
  action: z.string(),
  target: z.string(),
  /** If the target is a subscription or a token: whose it is, or was. */
  owner: z.optional(z.string()),
  /** Such as a change of status. */
  detail: z.optional(z.string()),
});
export const auditEntrySchema = z.union([actionEntrySchema, attemptSchema]);
export type AuditEntry = z.output<typeof auditEntrySchema>;

/** `total` counts the entries that match the filters, on all pages. */
export const auditSchema = z.object({ total: z.number(), entries: z.array(auditEntrySchema) });
export type AuditPage = z.output<typeof auditSchema>;

const trafficPointSchema = z.object({
  at: time,
  deliveredPerMinute: z.number(),
  failedPerMinute: z.number(),
  medianMs: z.nullable(z.number()),
  p99Ms: z.nullable(z.number()),
});
export type TrafficPoint = z.output<typeof trafficPointSchema>;

export const refusalsSchema = z.object({
  total: z.number(),
  /** `at` and `cause` are those of the latest refusal. */
  refusals: z.array(
    z.object({
      ref: z.string(),
      topic: z.optional(z.string()),
      at: time,
      by: z.string(),
      status: z.number(),
      cause: z.string(),
    }),
  ),
});

export const overviewSchema = z.object({
  subscriptions: z.number(),
  missingAlerts: z.number(),
  /** Subscriptions with a flag. */
  flagged: z.number(),
  backlog: z.number(),
  oldestEventAt: z.optional(time),
  deadLetters: z.number(),
  unscheduled: unscheduledSchema,
  /** Alerts whose write was refused, and has not been mended. */
  refused: z.number(),
  /** What concerns no single subscription: an expiry that is near, or workers that are not running. */
  warnings: z.array(z.string()),
  /** The store has lost data, and nobody has acknowledged that. The message is also among the warnings. */
  loss: z.optional(z.object({ id: z.string(), message: z.string() })),
  needAttention: z.array(summarySchema),
  watcher: watcherSchema,
  relay: relaySchema,
  traffic: z.array(trafficPointSchema),
});
export type Overview = z.output<typeof overviewSchema>;

export const sessionSchema = z.object({ name: z.string(), tenant: z.string(), tenants: z.array(z.string()) });
export type Session = z.output<typeof sessionSchema>;

export function describeAttempt({ type, eventNumber, outcome, reason, status, deadLetter }: AttemptEntry): {
  what: string;
  result: string;
} {
  const result = [
    outcome === 'success' ? 'delivered' : reason,
    status && `HTTP ${status}`,
    deadLetter && 'now a dead letter',
  ];
  return {
    what: eventNumber === undefined ? type : nameEvents(eventNumber),
    result: result.filter(Boolean).join(', '),
  };
}
