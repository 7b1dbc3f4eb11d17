// What a subscription looks like when read: whole for its owner, masked for an operator.
import { backport } from '../fhir/backport.js';
import { type JsonObject, objectOf, objectsOf, readJson, textOf } from '../fhir/json.js';
import { parseQuery } from '../search/query.js';
import type { Subscription } from '../store/subscriptions/subscription.js';
import { MASK } from './headers.js';

/** The Subscription as its owner reads it. */
export function ownerView(subscription: Subscription, error: string | undefined): JsonObject {
  const { resourceType, meta, ...written } = objectOf(readJson(subscription.definition.resource));
  return {
    resourceType,
    id: subscription.id,
    meta: {
      ...objectOf(meta),
      versionId: String(subscription.version),
      lastUpdated: new Date(subscription.updatedAt).toISOString(),
    },
    status: subscription.status,
    ...written,
    error,
  };
}

/** A query string often carries a key. */
export function maskedEndpoint(endpoint: string): string {
  const { origin, pathname, search } = new URL(endpoint);
  return `${origin}${pathname}${search === '' ? '' : `?${MASK}`}`;
}

export function maskedFilter(filter: string): string {
  return parseQuery(filter)
    .map(({ name, modifier }) => `${name}${modifier === undefined ? '' : `:${modifier}`}=${MASK}`)
    .join('&');
}

function backportExtensions(holder: unknown): JsonObject[] | undefined {
  const known = objectsOf(objectOf(holder).extension).filter(({ url }) => textOf(url)?.startsWith(backport('')));
  return known.length > 0 ? known : undefined;
}

/** The Subscription as an operator reads it: chosen elements only, since a narrative or an extension could repeat a filter. */
export function operatorView(subscription: Subscription, error: string | undefined): JsonObject {
  const { resourceType, id, meta, status, reason, end, criteria, channel } = ownerView(subscription, error);
  const { versionId, lastUpdated, profile } = objectOf(meta);
  const { type, payload, _payload, header } = objectOf(channel);
  const { filters, endpoint } = subscription.definition;
  const extension = filters.map((filter) => ({
    url: backport('backport-filter-criteria'),
    valueString: maskedFilter(filter),
  }));
  return {
    resourceType,
    id,
    meta: { versionId, lastUpdated, profile },
    status,
    reason,
    end,
    criteria,
    _criteria: extension.length > 0 ? { extension } : undefined,
    error,
    channel: {
      extension: backportExtensions(channel),
      type,
      endpoint: maskedEndpoint(endpoint),
      payload,
      _payload: { extension: backportExtensions(_payload) },
      header,
    },
  };
}
