// Reads each entry of a transaction or batch as the request that it stands for.
import { isObject, type JsonObject, objectOf, textOf, writeJson } from '../../fhir/json.js';
import { MAX_RESOURCE_BYTES, MIB } from '../../fhir/limits.js';
import { tooLarge, unreadable } from '../../fhir/outcome.js';
import type { Ref } from '../../fhir/reference.js';
import type { Uses } from '../services.js';
import { accepting, type Write, deleting, refOf, writing } from './changes.js';

export type EntryRequest = Write | { action: 'read'; ref: Ref };

/** What one entry of a transaction or batch asks for. */
export function readEntry(services: Uses<'catalog' | 'settings'>, tenant: string, entry: JsonObject): EntryRequest {
  const { catalog } = services;
  const request = objectOf(entry.request);
  const url = textOf(request.url) ?? '';
  const ifMatch = textOf(request.ifMatch);
  if (url.includes('?') || request.ifNoneExist !== undefined) {
    throw unreadable('Conditional requests and searches are not supported; use PUT with an id of your own.');
  }
  if (isObject(entry.resource) && Buffer.byteLength(writeJson(entry.resource)) > MAX_RESOURCE_BYTES) {
    throw tooLarge(`The resource is larger than ${MAX_RESOURCE_BYTES / MIB} MiB.`);
  }

  const base = catalog.bases.find((each) => url.startsWith(`${each}/`)) ?? '';
  const [type = '', id = '', operation, ...excess] = url
    .slice(base.length)
    .replaceAll(/^\/|\/$/g, '')
    .split('/');
  const shape = [type && 'Type', id && 'id', operation, ...excess].filter(Boolean).join('/');
  switch (`${textOf(request.method)?.toUpperCase()} ${shape}`) {
    case 'PUT Type/id':
      return writing(catalog, type, id, entry.resource, ifMatch);
    case 'POST Type':
      return writing(catalog, type, undefined, entry.resource);
    case 'DELETE Type/id':
      return deleting(refOf(catalog, type, id), ifMatch);
    case 'GET Type/id':
      return { action: 'read', ref: refOf(catalog, type, id) };
    case 'POST Type/id/$accept':
      if (type === 'RiskAssessment') return accepting(services, tenant, id, ifMatch);
  }
  throw unreadable('request must be PUT, GET or DELETE with Type/id, or POST with Type or RiskAssessment/id/$accept.');
}

/** Rewrites, in place, each reference to another entry's `urn:` fullUrl. */
export function resolvePlaceholders(value: unknown, refs: Map<string, Ref>): void {
  if (!Array.isArray(value) && !isObject(value)) return;
  if (isObject(value) && typeof value.reference === 'string')
    value.reference = refs.get(value.reference) ?? value.reference;
  for (const child of Object.values(value)) resolvePlaceholders(child, refs);
}
