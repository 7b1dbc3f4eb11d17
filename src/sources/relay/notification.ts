// Reads a notification bundle as leniently as it can be understood: its sender may not send it twice.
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
  /** HAPI FHIR gives only the day, so its `timestamp` is a midnight at which nothing happened. */
  hasTimeOfDay: boolean;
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

/** The names that the Backport guide gives to the elements of a SubscriptionStatus, where they differ. */
const PARAMETER_NAMES = new Map([
  ['eventsSinceSubscriptionStart', 'events-since-subscription-start'],
  ['notificationEvent', 'notification-event'],
  ['eventNumber', 'event-number'],
  ['additionalContext', 'additional-context'],
]);

/** R4B and R5 have a resource for the status, with the same content as R4's Parameters. */
function asParameters(status: JsonObject): JsonObject[] {
  return Object.entries(status).flatMap(([element, values]) => {
    const name = PARAMETER_NAMES.get(element) ?? element;
    return listOf(values).map((value) =>
      name === 'notification-event' ? { name, part: asParameters(objectOf(value)) } : { name, value },
    );
  });
}

function isStatus({ resource }: JsonObject): boolean {
  const { resourceType } = objectOf(resource);
  return resourceType === 'Parameters' || resourceType === 'SubscriptionStatus';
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

export function readTime(text = ''): Pick<NotifiedEvent, 'timestamp' | 'hasTimeOfDay'> {
  const timestamp = Date.parse(text);
  if (Number.isNaN(timestamp)) return { timestamp: undefined, hasTimeOfDay: false };
  return { timestamp, hasTimeOfDay: /\d\d:\d\d/.test(text) };
}

function eventOf({ part }: JsonObject): NotifiedEvent {
  return {
    number: numberNamed(part, 'event-number'),
    ...readTime(valuesNamed(part, 'timestamp')[0]),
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
  const statusEntry = entries.find(isStatus);
  if (!statusEntry)
    throw unreadable(
      'The Bundle has no Parameters or SubscriptionStatus with the status of its subscription.',
      'Bundle.entry',
    );

  const status = objectOf(statusEntry.resource);
  const parameter = status.resourceType === 'Parameters' ? status.parameter : asParameters(status);
  const events = partsNamed(parameter, 'notification-event').map(eventOf);
  const [named = events.length > 0 ? 'event-notification' : ''] = valuesNamed(parameter, 'type');
  const type = TYPES.find((each) => each === named);
  if (!type) throw unreadable(`The notification's type is ${quoted(named)}; expected one of ${TYPES.join(', ')}.`);

  const eventsSinceStart = numberNamed(parameter, 'events-since-subscription-start');
  // It says that something happened, so its entries are taken for one event.
  if (type === 'event-notification' && events.length === 0) events.push({ ...eventOf({}), number: eventsSinceStart });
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
