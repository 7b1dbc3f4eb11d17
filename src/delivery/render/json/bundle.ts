// Bundles in JSON. They are put together as text, so that a resource goes out byte for byte as it was stored.
import { randomUUID } from 'node:crypto';
import { type ContentLevel, FHIR_JSON } from '../../../fhir/backport.js';
import { instant } from '../../../fhir/instant.js';
import type { Snapshot } from '../../../store/events/snapshot.js';
import { type BundleStyle, type Notification, type Rendered, type Renderer, TEST_LABELS } from '../renderer.js';
import { eventParts, type ListedEvent, statusParameters, urlOf } from './status.js';

const MEDIA_TYPE = `${FHIR_JSON}; charset=utf-8`;
const UTF8 = new TextEncoder();

/** What all bundles of one event at one level have in common. */
interface SharedText {
  parts: string;
  /** Not from Node's pool of buffers, where it would keep a whole block alive for as long as the event is cached. */
  end: Uint8Array;
}

export function entry(
  fullUrl: string,
  resource: string | undefined,
  exchange: string,
  { strict }: BundleStyle,
): string {
  const url = strict ? '' : `"fullUrl":"${fullUrl}",`;
  return `{${url}${resource === undefined ? '' : `"resource":${resource},`}${exchange}}`;
}

export function exchange(method: 'GET' | 'DELETE', url: string): string {
  return `"request":{"method":"${method}","url":"${url}"},"response":{"status":"${method === 'GET' ? 200 : 204}"}`;
}

/** A bundle up to and including its status entry. */
export function bundleStart(notification: Notification, events: ListedEvent[], style: BundleStyle): string {
  const { subscription, links = [], isTest } = notification;
  const id = randomUUID();
  const status = entry(
    `urn:uuid:${id}`,
    statusParameters(id, notification, events, style),
    exchange('GET', `Subscription/${subscription.id}/$status`),
    style,
  );
  const link = links.length > 0 ? `"link":${JSON.stringify(links)},` : '';
  const meta = isTest ? `"meta":${JSON.stringify({ security: TEST_LABELS })},` : '';
  return `{"resourceType":"Bundle","id":"${randomUUID()}",${meta}"type":"history","timestamp":"${instant(Date.now())}",${link}"entry":[${status}`;
}

/** The entries after the status: each resource once. They are the same for every subscriber at this level. */
export function resourceEntries(snapshots: Snapshot[], content: ContentLevel, style: BundleStyle): string[] {
  const resources = content === 'empty' ? [] : snapshots.flatMap((snapshot) => snapshot.resources);
  return [...new Map(resources.map((resource) => [urlOf(resource, style), resource]))].map(
    ([url, { ref, text, awaited }]) =>
      entry(
        url,
        content === 'full-resource' ? text : undefined,
        exchange((text ?? awaited) === undefined ? 'DELETE' : 'GET', ref),
        style,
      ),
  );
}

function bundleEnd(snapshots: Snapshot[], content: ContentLevel, style: BundleStyle): string {
  const entries = resourceEntries(snapshots, content, style);
  return `${entries.map((each) => `,${each}`).join('')}]}`;
}

export class JsonRenderer implements Renderer {
  /** An event is serialised once for all its subscribers, and the text lives as long as the event is cached. */
  private readonly shared = new WeakMap<Snapshot, Partial<Record<ContentLevel, SharedText>>>();

  constructor(private readonly style: BundleStyle) {}

  render(notification: Notification): Rendered {
    const { events, content } = notification;
    const listed = events.map(({ number, snapshot }) => ({ number, ...this.sharedText(snapshot, content) }));
    const [only] = listed;
    const end =
      only && listed.length === 1
        ? only.end
        : Buffer.from(
            bundleEnd(
              events.map(({ snapshot }) => snapshot),
              content,
              this.style,
            ),
          );
    const start = Buffer.from(bundleStart(notification, listed, this.style));
    return { mediaType: MEDIA_TYPE, body: Buffer.concat([start, end]) };
  }

  private sharedText(snapshot: Snapshot, content: ContentLevel): SharedText {
    const byLevel = this.shared.get(snapshot) ?? {};
    this.shared.set(snapshot, byLevel);
    return (byLevel[content] ??= {
      parts: eventParts(snapshot, content, this.style),
      end: UTF8.encode(bundleEnd([snapshot], content, this.style)),
    });
  }
}
