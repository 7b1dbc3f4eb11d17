// Bundles are put together as text, so that a resource goes out byte for byte as it was stored.
import { randomUUID } from 'node:crypto';
import type { Parameters, ParametersParameter } from 'fhir/r4.js';
import { backport, type ContentLevel, type NotificationType } from '../fhir/backport.js';
import type { CarriedResource, Snapshot } from '../store/event-codec.js';
import type { NumberedEvent } from '../store/events.js';
import type { Subscription } from '../store/subscription-record.js';
import { troubleOf } from '../subscriptions/lifecycle.js';
import { errorCodeOf } from './failure.js';

export interface Dialect {
  /** The public FHIR base. */
  base: string;
  /** For receivers that expect every number to be "1", and no `fullUrl`. */
  strict: boolean;
}

export interface Report {
  subscription: Subscription;
  type: NotificationType | 'query-status' | 'query-event';
  events: NumberedEvent[];
  content: ContentLevel;
}

function urlOf({ ref, uuid }: CarriedResource, { base }: Dialect): string {
  return uuid === undefined ? `${base}/${ref}` : `urn:uuid:${uuid}`;
}

function numeral(number: number, { strict }: Dialect): string {
  return strict ? '1' : String(number);
}

function eventParameter(
  { number, snapshot }: NumberedEvent,
  content: ContentLevel,
  dialect: Dialect,
): ParametersParameter {
  const references = (content === 'empty' ? [] : snapshot.resources).map((resource, index) => ({
    name: index === 0 ? 'focus' : 'additional-context',
    valueReference: { reference: urlOf(resource, dialect) },
  }));
  return {
    name: 'notification-event',
    part: [
      { name: 'event-number', valueString: numeral(number, dialect) },
      { name: 'timestamp', valueInstant: new Date(snapshot.timestamp).toISOString() },
      ...references,
    ],
  };
}

function errorParameters(subscription: Subscription): ParametersParameter[] {
  const text = troubleOf(subscription, Date.now());
  if (text === undefined) return [];
  const code = errorCodeOf(subscription.errorReason);
  const coding = code && [{ system: 'http://terminology.hl7.org/CodeSystem/subscription-error', code }];
  return [{ name: 'error', valueCodeableConcept: { coding, text } }];
}

export function statusParameters(
  { subscription, type, events, content }: Report,
  dialect: Dialect,
): Parameters & { id: string } {
  const count = (type === 'event-notification' ? events[0]?.number : undefined) ?? subscription.count;
  return {
    resourceType: 'Parameters',
    id: randomUUID(),
    meta: { profile: [backport('backport-subscription-status-r4')] },
    parameter: [
      { name: 'subscription', valueReference: { reference: `${dialect.base}/Subscription/${subscription.id}` } },
      ...(content === 'empty' ? [] : [{ name: 'topic', valueCanonical: subscription.definition.topic }]),
      { name: 'status', valueCode: subscription.status },
      { name: 'type', valueCode: type },
      { name: 'events-since-subscription-start', valueString: numeral(count, dialect) },
      ...events.map((event) => eventParameter(event, content, dialect)),
      // A notification that arrives has just ended the trouble, so only queries report it.
      ...(type.startsWith('query') ? errorParameters(subscription) : []),
    ],
  };
}

function entry(fullUrl: string, resource: string | undefined, exchange: string, { strict }: Dialect): string {
  const url = strict ? '' : `"fullUrl":${JSON.stringify(fullUrl)},`;
  return `{${url}${resource === undefined ? '' : `"resource":${resource},`}${exchange}}`;
}

function exchange(method: 'GET' | 'DELETE', url: string): string {
  return `"request":{"method":"${method}","url":"${url}"},"response":{"status":"${method === 'GET' ? 200 : 204}"}`;
}

/** A bundle up to and including its status entry. */
export function bundleStart(report: Report, dialect: Dialect, links: { relation: string; url: string }[] = []): string {
  const parameters = statusParameters(report, dialect);
  const status = entry(
    `urn:uuid:${parameters.id}`,
    JSON.stringify(parameters),
    exchange('GET', `Subscription/${report.subscription.id}/$status`),
    dialect,
  );
  const link = links.length > 0 ? `"link":${JSON.stringify(links)},` : '';
  return `{"resourceType":"Bundle","id":"${randomUUID()}","type":"history","timestamp":"${new Date().toISOString()}",${link}"entry":[${status}`;
}

/** The rest of a bundle: each resource once. It is the same for every subscriber at this level. */
export function bundleEnd(snapshots: Snapshot[], content: ContentLevel, dialect: Dialect): string {
  const resources = content === 'empty' ? [] : snapshots.flatMap((snapshot) => snapshot.resources);
  const entries = [...new Map(resources.map((resource) => [urlOf(resource, dialect), resource]))].map(
    ([url, { ref, text }]) =>
      entry(
        url,
        content === 'full-resource' ? text : undefined,
        exchange(text === undefined ? 'DELETE' : 'GET', ref),
        dialect,
      ),
  );
  return `${entries.map((each) => `,${each}`).join('')}]}`;
}

/** The first events that fit in one bundle, which cannot hold two versions of a resource. */
export function eventsForOneBundle(events: NumberedEvent[]): NumberedEvent[] {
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
