// `$events` and `$resend`: how a subscriber catches up on what it has missed.
import { formatDuration } from '../../config/duration.js';
import { CONTENT_LEVELS, type ContentLevel } from '../../fhir/backport.js';
import type { Span } from '../../fhir/instant.js';
import { firstAndMore } from '../../fhir/listing.js';
import { notice, operationOutcome, unreadable, warning } from '../../fhir/outcome.js';
import { whyNothingIsSent } from '../../operator/actions.js';
import { readWithin, resendWithin } from '../../store/events/by-time.js';
import { ALL_EVENTS, type NumberedEvent, type Range } from '../../store/events/events.js';
import type { SubscriptionKey } from '../../store/subscriptions/subscription.js';
import { troubleOf } from '../../subscriptions/trouble.js';
import { subscriptionTarget } from '../../telemetry/audit.js';
import { getOrPost, type Route } from '../route.js';
import type { Uses } from '../services.js';
import { spanIn } from '../time-bounds.js';
import { withWarnings } from '../warning-header.js';
import { wholeNumber } from './incoming.js';
import { link } from './replies.js';
import { subscriptionIn } from './subscription-routes.js';

const PAGE_SIZE = 100;
const ERASED_LISTED = 20;
const BOUNDS = {
  eventsSinceNumber: 'The first event number',
  eventsUntilNumber: 'The last event number',
  eventsSinceInstant: 'Only events that happened at or after this instant, which needs a time zone',
  eventsUntilInstant: 'Only events that happened at or before this instant, which needs a time zone',
};

/** An event is meant if it lies within both. */
interface Bounds {
  range: Range;
  span: Span | undefined;
}

/** The first events that fit in one bundle, which cannot hold two versions of a resource. */
function eventsForOneBundle(events: NumberedEvent[]): NumberedEvent[] {
  const texts = new Map<string, string | undefined>();
  const firstMisfit = events.findIndex(({ snapshot }) =>
    snapshot.resources.some(({ ref, uuid = ref, text }) => {
      const clashes = texts.has(uuid) && texts.get(uuid) !== text;
      texts.set(uuid, text);
      return clashes;
    }),
  );
  return firstMisfit === -1 ? events : events.slice(0, firstMisfit);
}

function boundsIn(input: URLSearchParams, count: number): Bounds {
  return {
    range: {
      from: Math.min(Math.max(wholeNumber(input, 'eventsSinceNumber') ?? 0, ALL_EVENTS.from), count + 1),
      to: Math.min(wholeNumber(input, 'eventsUntilNumber') ?? ALL_EVENTS.to, count),
    },
    span: spanIn(input, 'eventsSinceInstant', 'eventsUntilInstant'),
  };
}

function describeSpan(input: URLSearchParams): string | undefined {
  const [since, until] = [input.get('eventsSinceInstant'), input.get('eventsUntilInstant')];
  return [since && `since ${since}`, until && `until ${until}`].filter(Boolean).join(' ') || undefined;
}

/** A request may lower the subscription's level, never raise it. */
function levelIn(input: URLSearchParams, subscribed: ContentLevel): ContentLevel {
  const asked = CONTENT_LEVELS.find((level) => level === (input.get('content') ?? subscribed));
  if (!asked) throw unreadable(`content must be one of ${CONTENT_LEVELS.join(', ')}.`);
  return CONTENT_LEVELS.indexOf(asked) < CONTENT_LEVELS.indexOf(subscribed) ? asked : subscribed;
}

function erasureWarnings(numbers: number[]): string[] {
  if (numbers.length === 0) return [];
  return [`Erased with a patient's data, and no longer to be had: event no. ${firstAndMore(numbers, ERASED_LISTED)}.`];
}

export function eventRoutes(services: Uses<'store' | 'style' | 'renderer' | 'audit' | 'policy' | 'settings'>): Route[] {
  const { store, style, renderer, audit, policy, settings } = services;

  /** The times of removed events are gone with them, but none was younger than the retention. */
  async function retentionWarnings(key: SubscriptionKey, { range, span }: Bounds): Promise<string[]> {
    const retentionMs = settings.BROKER_EVENT_RETENTION;
    const reachesBack = span === undefined || span.since <= Date.now() - retentionMs;
    if (!reachesBack || !(await store.events.hasExpired(key, range))) return [];
    return [
      `This range reaches back to events that are no longer kept, so it may be incomplete. Delivered events are kept for ${formatDuration(retentionMs)}.`,
    ];
  }

  /** `next` is the number from which the rest can be asked for. */
  async function readPage(
    key: SubscriptionKey,
    { range, span }: Bounds,
  ): Promise<{ page: NumberedEvent[]; next: number | undefined }> {
    if (span) return readWithin(store.events, key, range, span, PAGE_SIZE);
    const page = await store.events.read(key, range, PAGE_SIZE);
    const last = page.at(-1)?.number ?? range.to;
    return { page, next: last < range.to ? last + 1 : undefined };
  }

  return [
    ...getOrPost({
      path: '/fhir/Subscription/:id/$events',
      allow: ['subscriber'],
      summary: 'Fetch past events, as they happened',
      query: { ...BOUNDS, content: "A level at or below the subscription's own" },
      handle: async (call) => {
        const subscription = await subscriptionIn(services, call, 'manage');
        const input = call.query;
        const bounds = boundsIn(input, subscription.count);
        const content = levelIn(input, subscription.definition.content);

        const { page, next } = await readPage(subscription, bounds);
        const events = content === 'empty' ? page : eventsForOneBundle(page);
        const url = `${style.base}/Subscription/${subscription.id}/$events`;
        const links = [link('self', url, input)];
        const restFrom = page[events.length]?.number ?? next;
        if (restFrom !== undefined) {
          input.set('eventsSinceNumber', String(restFrom));
          links.push(link('next', url, input));
        }
        const read = `events ${bounds.range.from}-${events.at(-1)?.number ?? bounds.range.to}`;
        audit.action(call.principal, 'read-events', subscriptionTarget(subscription, read), describeSpan(input));
        const trouble = troubleOf(subscription, policy);
        const { body } = await renderer.render({
          subscription,
          type: 'query-event',
          events,
          content,
          trouble,
          links,
          askedFormat: call.format,
        });
        const erased = events.filter(({ snapshot }) => snapshot.isErased).map(({ number }) => number);
        const warnings = [...erasureWarnings(erased), ...(await retentionWarnings(subscription, bounds))];
        return withWarnings({ body: body.toString() }, warnings);
      },
    }),
    {
      method: 'POST',
      path: '/fhir/Subscription/:id/$resend',
      allow: ['subscriber', 'operator'],
      summary: 'Deliver past events again, under their original numbers',
      query: BOUNDS,
      body: 'parameters',
      handle: async (call) => {
        const subscription = await subscriptionIn(services, call, 'oversee');
        const { range, span } = boundsIn(call.query, subscription.count);
        // What lies beyond the cursor is still to be sent anyway.
        const settled = { from: range.from, to: Math.min(range.to, subscription.cursor) };
        const { queued, erased } = span
          ? await resendWithin(store.events, subscription, settled, span)
          : await store.events.resend(subscription, range, 'all');
        const target = subscriptionTarget(subscription, `events ${range.from}-${range.to}`);
        audit.action(call.principal, 'resend', target, describeSpan(call.query));
        const obstacle = whyNothingIsSent(subscription, policy);
        const warnings = [
          ...(obstacle === undefined ? [] : [warning('suppressed', obstacle)]),
          ...erasureWarnings(erased).map((text) => warning('deleted', text)),
          ...(await retentionWarnings(subscription, { range, span })).map((text) => warning('incomplete', text)),
        ];
        return { body: operationOutcome([notice(`Events queued to be sent again: ${queued}.`), ...warnings]) };
      },
    },
  ];
}
