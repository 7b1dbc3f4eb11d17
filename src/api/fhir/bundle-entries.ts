// Reads each entry of a transaction or batch as the request that it stands for.
import { isObject, type JsonObject, objectOf, textOf, writeJson } from '../../fhir/json.js';
import { MAX_RESOURCE_BYTES, MIB } from '../../fhir/limits.js';
import { quoted, Refusal, tooLarge, unreadable } from '../../fhir/outcome.js';
import { mapPaced } from '../../fhir/pacing.js';
import { unpadded } from '../../fhir/padding.js';
import type { Ref } from '../../fhir/reference.js';
import { pausing } from '../../fhir/steps.js';
import type { Catalog } from '../../topics/catalog.js';
import {
  namesOf,
  type Precondition,
  type Preconditions,
  preconditionsIn,
  READ_PRECONDITIONS,
  refuseUnhonoured,
} from '../preconditions.js';
import { FHIR_QUERY, passOver } from '../query.js';
import type { Uses } from '../services.js';
import { BundleTargets, type Target } from './bundle-targets.js';
import { accepting, type Write, deleting, refOf, writing } from './changes.js';
import type { DoubtedWrite } from './doubted-writes.js';
import { saysNothing } from './incoming.js';
import { resolvingReferences } from './references.js';
import type { Attempt } from './refused-writes.js';

export interface Read {
  action: 'read';
  ref: Ref;
  preconditions: Preconditions;
  /** The parameters of its URL that are passed over, such as `_elements`. */
  ignored: string[];
}

export type EntryRequest = (DoubtedWrite & { isCreate: boolean }) | Read;

const REQUEST_ELEMENTS = /^(id|extension|_?(method|url|ifMatch|ifNoneMatch|ifModifiedSince|ifNoneExist))$/;

/** What each kind of entry honours, as its own route does. */
const HONOURED: Record<string, Precondition[]> = {
  'PUT Type/id': ['If-Match', 'If-None-Match'],
  'POST Type': [],
  'DELETE Type/id': ['If-Match'],
  'GET Type/id': READ_PRECONDITIONS,
  'POST Type/id/$accept': ['If-Match'],
};

function preconditionsOf(request: JsonObject): Preconditions {
  const unknown = Object.keys(request).find((name) => !REQUEST_ELEMENTS.test(name));
  if (unknown !== undefined) throw unreadable(`request cannot have the element ${quoted(unknown)}.`);
  return preconditionsIn((header) => {
    const name = `if${header.slice('If'.length).replaceAll('-', '')}`;
    const value = request[name] ?? undefined;
    if (value !== undefined && typeof value !== 'string') throw unreadable(`request.${name} must be a string.`);
    return value;
  });
}

function segmentsOf(url: string, { bases }: Catalog): string[] {
  const base = bases.find((each) => url.startsWith(`${each}/`)) ?? '';
  return url
    .slice(base.length)
    .replaceAll(/^\/|\/$/g, '')
    .split('/');
}

/** The write that an entry was meant as, however malformed it is. */
export function attemptsIn(catalog: Catalog, { request, resource }: JsonObject): Attempt[] {
  const [path = ''] = (textOf(objectOf(request).url) ?? '').split('?');
  const [type = '', id, operation] = segmentsOf(path, catalog);
  if (operation === '$accept') return [{ type, id, content: 'accept' }];
  if (!isObject(resource)) return [];
  return [{ type: textOf(resource.resourceType) ?? type, id, content: resource }];
}

function readEntry(services: Uses<'catalog' | 'settings'>, tenant: string, entry: JsonObject): Write | Read {
  const { catalog } = services;
  const request = objectOf(entry.request);
  const [url = '', ...search] = (textOf(request.url) ?? '').split('?');
  const { query, ignored } = passOver(new URLSearchParams(search.join('?')), FHIR_QUERY);
  const onlyShapesRead =
    textOf(request.method)?.toUpperCase() === 'GET' &&
    [...query.keys()].every((name) => Object.hasOwn(FHIR_QUERY, name));
  if (search.length > 0 && !onlyShapesRead) {
    throw unreadable('Conditional requests and searches are not supported; use PUT with an id of your own.');
  }
  if (isObject(entry.resource) && Buffer.byteLength(writeJson(entry.resource)) > MAX_RESOURCE_BYTES) {
    throw tooLarge(`The resource is larger than ${MAX_RESOURCE_BYTES / MIB} MiB.`);
  }

  const [type = '', id = '', operation, ...excess] = segmentsOf(url, catalog);
  const shape = [type && 'Type', id && 'id', operation, ...excess].filter(Boolean).join('/');
  const kind = `${textOf(request.method)?.toUpperCase()} ${shape}`;
  const honoured = HONOURED[kind];
  if (!honoured || (operation !== undefined && type !== 'RiskAssessment')) {
    throw unreadable(
      'request must be PUT, GET or DELETE with Type/id, or POST with Type or RiskAssessment/id/$accept.',
    );
  }
  const preconditions = preconditionsOf(request);
  refuseUnhonoured(namesOf(preconditions), honoured);
  const ifMatch = preconditions['If-Match'];

  if (kind === 'PUT Type/id')
    return { ...writing(catalog, type, id, entry.resource, ifMatch), ifNoneMatch: preconditions['If-None-Match'] };
  if (kind === 'POST Type') return writing(catalog, type, undefined, entry.resource);
  if (!saysNothing(entry.resource)) throw unreadable('This request takes no resource.');
  if (kind === 'GET Type/id') return { action: 'read', ref: refOf(catalog, type, id), preconditions, ignored };
  if (kind === 'DELETE Type/id') return deleting(refOf(catalog, type, id), ifMatch);
  return accepting(services, tenant, id, ifMatch);
}

/** What each entry asks for, with its references resolved, or why it cannot be served. */
export async function readEntries(
  services: Uses<'catalog' | 'settings'>,
  tenant: string,
  kind: 'transaction' | 'batch',
  entries: JsonObject[],
): Promise<(EntryRequest | Refusal)[]> {
  const read = await mapPaced(entries, (entry, index) => {
    const target: Target = {
      index,
      fullUrl: typeof entry.fullUrl === 'string' ? unpadded(entry.fullUrl) : undefined,
      resource: objectOf(entry.resource),
      ref: undefined,
    };
    try {
      const request = readEntry(services, tenant, entry);
      return { entry, request, target: { ...target, ref: request.ref } };
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      return { entry, request: error, target };
    }
  });
  const writers = read.filter(({ request }) => request instanceof Refusal || request.action !== 'read');
  const targets = new BundleTargets(
    writers.map(({ target }) => target),
    services.catalog.bases,
  );
  return mapPaced(read, async ({ entry, request, target }) => {
    if (request instanceof Refusal || request.action === 'read') return request;
    const doubts = await pausing(
      resolvingReferences(target.resource, { kind, targets, entry: target }, services.catalog),
    );
    const isPost = textOf(objectOf(entry.request).method)?.toUpperCase() === 'POST';
    return { ...request, doubts, entry: target.index, isCreate: isPost && request.action === 'write' };
  });
}
