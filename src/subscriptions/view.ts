// What a subscription looks like when read: whole for its owner, masked for an operator.
import { backport } from '../fhir/backport.js';
import { isObject, type JsonObject, objectOf, objectsOf, readJson } from '../fhir/json.js';
import { oncePer } from '../fhir/once.js';
import { listOf } from '../fhir/tidy.js';
import { parseFilter } from '../search/query.js';
import type { Definition, Subscription } from '../store/subscriptions/subscription.js';
import { MASK } from './headers.js';
import { protectionTags } from './protection.js';

const TIMING_URLS = ['backport-heartbeat-period', 'backport-timeout', 'backport-max-count'].map(backport);

/**
 * FHIR's JSON has no null, and no empty string, array or object. Many clients write them all the same.
 * Returns the value without what says nothing; undefined if nothing is left.
 */
function withoutEmpties(value: unknown): unknown {
  if (Array.isArray(value)) {
    const items = value.map(withoutEmpties);
    const kept = items.filter((item) => item !== undefined);
    if (kept.length === 0) return undefined;
    // A null keeps a primitive in line with its extensions, which stand in an array of their own.
    return value.includes(null) ? items.map((item) => item ?? null) : kept;
  }
  if (!isObject(value)) return value === null || value === '' ? undefined : value;
  const entries = Object.entries(value).flatMap(([key, each]): [string, unknown][] => {
    const kept = withoutEmpties(each);
    return kept === undefined ? [] : [[key, kept]];
  });
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

/** The Subscription as its owner reads it. */
export function ownerView(subscription: Subscription, error: string | undefined): JsonObject {
  const { resourceType, meta, ...written } = objectOf(withoutEmpties(readJson(subscription.definition.resource)));
  const tags = protectionTags(subscription.definition);
  return {
    resourceType,
    id: subscription.id,
    meta: {
      ...objectOf(meta),
      ...(tags.length > 0 && { tag: [...objectsOf(listOf(objectOf(meta).tag)), ...tags] }),
      versionId: String(subscription.version),
      lastUpdated: new Date(subscription.updatedAt).toISOString(),
    },
    status: subscription.status,
    ...written,
    error,
  };
}

/** Puts back behind each mask the line that the same request brought. Lines that were dropped come last, and stay out. */
export function withHeadersAsSent(view: JsonObject, sent: JsonObject): JsonObject {
  const channel = objectOf(view.channel);
  if (!Array.isArray(channel.header)) return view;
  const header = listOf(objectOf(sent.channel).header).slice(0, channel.header.length);
  return { ...view, channel: { ...channel, header } };
}

/** A query string often carries a key. A websocket has no endpoint, and is named in its place. */
export function maskedEndpoint(endpoint: string): string {
  if (endpoint === '') return 'websocket';
  const { origin, pathname, search } = new URL(endpoint);
  return `${origin}${pathname}${search === '' ? '' : `?${MASK}`}`;
}

function maskedFilter(filter: string): string {
  return parseFilter(filter)
    .map(({ name, modifier }) => `${name}${modifier === undefined ? '' : `:${modifier}`}=${MASK}`)
    .join('&');
}

export const maskedFilters = oncePer(({ filters }: Definition) => filters.map(maskedFilter));

/** Their numbers and nothing else: one that was stored long ago may hold a filter in or beside it. */
function timingExtensions(channel: unknown): JsonObject[] | undefined {
  const timing = objectsOf(objectOf(channel).extension)
    .filter(({ url }) => TIMING_URLS.some((known) => known === url))
    .map(({ url, valueUnsignedInt, valuePositiveInt, valueInteger }) => {
      const values = Object.entries({ valueUnsignedInt, valuePositiveInt, valueInteger });
      return { url, ...Object.fromEntries(values.filter(([, value]) => typeof value === 'number')) };
    });
  return timing.length > 0 ? timing : undefined;
}

/** The Subscription as an operator reads it: chosen elements only, since a narrative or an extension could repeat a filter. */
export function operatorView(subscription: Subscription, error: string | undefined): JsonObject {
  const { resourceType, id, meta, status, reason, end, criteria, channel } = ownerView(subscription, error);
  const { versionId, lastUpdated, profile } = objectOf(meta);
  const { type, payload, header } = objectOf(channel);
  const { endpoint, content } = subscription.definition;
  const extension = maskedFilters(subscription.definition).map((valueString) => ({
    url: backport('backport-filter-criteria'),
    valueString,
  }));
  const tags = protectionTags(subscription.definition).map(({ system, code }) => ({ system, code }));
  return {
    resourceType,
    id,
    meta: { versionId, lastUpdated, profile, tag: tags.length > 0 ? tags : undefined },
    status,
    reason,
    end,
    criteria,
    _criteria: extension.length > 0 ? { extension } : undefined,
    error,
    channel: {
      extension: timingExtensions(channel),
      type,
      endpoint: endpoint === '' ? undefined : maskedEndpoint(endpoint),
      payload,
      _payload: { extension: [{ url: backport('backport-payload-content'), valueCode: content }] },
      header,
    },
  };
}
