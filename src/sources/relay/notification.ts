// Reads a Backport R4 notification bundle as leniently as it can be understood: its sender may not send it twice.
import { NOTIFICATION_TYPES } from '../../fhir/backport.js';
import { isObject, type JsonObject, objectOf, textOf } from '../../fhir/json.js';
import { quoted, unreadable } from '../../fhir/outcome.js';
import { listOf } from '../../fhir/tidy.js';

/** The last two are answers to `$status` and `$events`. */
const TYPES = [...NOTIFICATION_TYPES, 'query-status', 'query-event'] as const;

export interface NotifiedEvent {
  number: number | undefined;
  /** In milliseconds since 1970. */
  timestamp: number | undefined;
  /** References, as the upstream spelled them. */
  focus: string | undefined;
  context: string[];
}

/** An entry other than the status. */
export interface NotifiedResource {
  fullUrl: string | undefined;
  requestUrl: string | undefined;
  isDeleted: boolean;
  /** With its exact numbers. */
  resource: JsonObject | undefined;
}

export interface Notification {
  type: (typeof TYPES)[number];
  topic: string | undefined;
  /** The reference to the upstream's Subscription, as it spelled it. */
  subscription: string | undefined;
  status: string | undefined;
  eventsSinceStart: number | undefined;
  /** The bundle's own id and timestamp. A sender may renew either when it tries again. */
  sentAs: string;
  events: NotifiedEvent[];
  resources: NotifiedResource[];
}

function partsNamed(parts: unknown, name: string): JsonObject[] {
  return listOf(parts)
    .filter(isObject)
    .filter((part) => part.name === name);
}

/** Whichever `value[x]` the sender chose, as text. */
function valueOf(part: JsonObject): string | undefined {
  const [, value] = Object.entries(part).find(([key]) => key.startsWith('value')) ?? [];
  const text = typeof value === 'number' ? String(value) : textOf(isObject(value) ? value.reference : value)?.trim();
  return text === '' ? undefined : text;
}

function valuesNamed(parts: unknown, name: string): string[] {
  return partsNamed(parts, name).flatMap((part) => valueOf(part) ?? []);
}

function numberNamed(parts: unknown, name: string): number | undefined {
  const [text = ''] = valuesNamed(parts, name);
  return /^\d{1,15}$/.test(text) ? Number(text) : undefined;
}

function eventOf({ part }: JsonObject): NotifiedEvent {
  const timestamp = Date.parse(valuesNamed(part, 'timestamp')[0] ?? '');
  return {
    number: numberNamed(part, 'event-number'),
    timestamp: Number.isNaN(timestamp) ? undefined : timestamp,
    focus: valuesNamed(part, 'focus')[0],
    context: valuesNamed(part, 'additional-context'),
  };
}

function resourceOf({ fullUrl, request, resource }: JsonObject): NotifiedResource {
  const { method, url } = objectOf(request);
  return {
    fullUrl: textOf(fullUrl),
    requestUrl: textOf(url),
    isDeleted: method === 'DELETE',
    resource: isObject(resource) ? resource : undefined,
  };
}

/** What `$test` sends upstream is meant for one endpoint, and must not become a numbered alert for every subscriber. */
function isTest(bundle: JsonObject, events: NotifiedEvent[]): boolean {
  const isLabelled = listOf(objectOf(bundle.meta).security).some((label) => objectOf(label).code === 'HTEST');
  return isLabelled && events.every(({ number }) => number === 0);
}

/** Refuses with 400 what is no notification at all. The bundle's own topic comes before the one from the URL. */
export function readNotification(body: unknown, topicFromQuery?: string): Notification {
  const bundle = objectOf(body);
  if (bundle.resourceType !== 'Bundle') throw unreadable('Expected a notification Bundle.');
  const entries = listOf(bundle.entry).filter(isObject);
  const statusEntry = entries.find(({ resource }) => objectOf(resource).resourceType === 'Parameters');
  if (!statusEntry)
    throw unreadable('The Bundle has no Parameters with the status of its subscription.', 'Bundle.entry');

  const { parameter } = objectOf(statusEntry.resource);
  const events = partsNamed(parameter, 'notification-event').map(eventOf);
  const [named = events.length > 0 ? 'event-notification' : ''] = valuesNamed(parameter, 'type');
  const type = TYPES.find((each) => each === named);
  if (!type) throw unreadable(`The notification's type is ${quoted(named)}; expected one of ${TYPES.join(', ')}.`);

  const eventsSinceStart = numberNamed(parameter, 'events-since-subscription-start');
  // It says that something happened, so its entries are taken for one event.
  if (type === 'event-notification' && events.length === 0)
    events.push({ number: eventsSinceStart, timestamp: undefined, focus: undefined, context: [] });
  const hasEvents = (type === 'event-notification' || type === 'query-event') && !isTest(bundle, events);
  return {
    type,
    topic: valuesNamed(parameter, 'topic')[0] ?? topicFromQuery,
    subscription: valuesNamed(parameter, 'subscription')[0],
    status: valuesNamed(parameter, 'status')[0],
    eventsSinceStart,
    sentAs: [textOf(bundle.id), textOf(bundle.timestamp)].join(' '),
    events: hasEvents ? events : [],
    resources: entries.filter((entry) => entry !== statusEntry).map(resourceOf),
  };
}
