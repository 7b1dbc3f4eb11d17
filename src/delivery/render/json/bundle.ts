// Bundles are put together as text, so that a resource goes out byte for byte as it was stored.
import { randomUUID } from 'node:crypto';
import type { ContentLevel } from '../../../fhir/backport.js';
import { instant } from '../../../fhir/instant.js';
import type { Snapshot } from '../../../store/events/snapshot.js';
import type { NumberedEvent } from '../../../store/events/events.js';
import { type BundleStyle, type Report, statusParameters, urlOf } from './status.js';

function entry(fullUrl: string, resource: string | undefined, exchange: string, { strict }: BundleStyle): string {
  const url = strict ? '' : `"fullUrl":"${fullUrl}",`;
  return `{${url}${resource === undefined ? '' : `"resource":${resource},`}${exchange}}`;
}

function exchange(method: 'GET' | 'DELETE', url: string): string {
  return `"request":{"method":"${method}","url":"${url}"},"response":{"status":"${method === 'GET' ? 200 : 204}"}`;
}

/** A bundle up to and including its status entry. */
export function bundleStart(
  report: Report,
  style: BundleStyle,
  links: { relation: string; url: string }[] = [],
): string {
  const id = randomUUID();
  const status = entry(
    `urn:uuid:${id}`,
    statusParameters(id, report, style),
    exchange('GET', `Subscription/${report.subscription.id}/$status`),
    style,
  );
  const link = links.length > 0 ? `"link":${JSON.stringify(links)},` : '';
  return `{"resourceType":"Bundle","id":"${randomUUID()}","type":"history","timestamp":"${instant(Date.now())}",${link}"entry":[${status}`;
}

/** The rest of a bundle: each resource once. It is the same for every subscriber at this level. */
export function bundleEnd(snapshots: Snapshot[], content: ContentLevel, style: BundleStyle): string {
  const resources = content === 'empty' ? [] : snapshots.flatMap((snapshot) => snapshot.resources);
  const entries = [...new Map(resources.map((resource) => [urlOf(resource, style), resource]))].map(
    ([url, { ref, text }]) =>
      entry(
        url,
        content === 'full-resource' ? text : undefined,
        exchange(text === undefined ? 'DELETE' : 'GET', ref),
        style,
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
