// Takes resources out of the Bundles that merely wrap them, such as search results and histories.
import { SetupError } from '../../src/config/setup-error.js';
import { type JsonObject, objectOf, objectsOf, textOf } from '../../src/fhir/json.js';
import { splitReference } from '../../src/fhir/reference.js';
import { asResource, type Found, type Skip } from '../resource-files.js';

/** One thing to send: a resource, a deletion, or a transaction or batch as it is. */
export interface Item extends Found {
  /** Then `resource` has only its type and id. */
  isDeletion?: boolean;
  /** A search returned it only because a match refers to it. */
  isInclude?: boolean;
  /** A Bundle is then a resource like any other, whatever its type. */
  isWhole?: boolean;
  fullUrl?: string;
  /** The Bundle that it came out of. */
  wrapper?: JsonObject;
}

export function isRequestBundle({ resource: { resourceType, type }, isWhole }: Item): boolean {
  return !isWhole && resourceType === 'Bundle' && (type === 'transaction' || type === 'batch');
}

interface Entry {
  place: string;
  entry: JsonObject;
}

function metaOf({ entry }: Entry): JsonObject {
  return objectOf(objectOf(entry.resource).meta);
}

function timeOf(each: Entry): number {
  return Date.parse(textOf(metaOf(each).lastUpdated ?? objectOf(each.entry.response).lastModified) ?? '');
}

/** FHIR has a history begin with the newest version. One whose times or versions say otherwise is believed. */
function oldestFirst(entries: Entry[]): Entry[] {
  const times = entries.map(timeOf).filter((time) => !Number.isNaN(time));
  const laterBy = (times.at(-1) ?? 0) - (times[0] ?? 0);
  if (laterBy !== 0) return laterBy > 0 ? entries : entries.toReversed();
  const versions = new Map<string, number>();
  for (const each of entries) {
    const { resourceType, id } = objectOf(each.entry.resource);
    const ref = `${textOf(resourceType)}/${textOf(id)}`;
    const version = Number(metaOf(each).versionId);
    if (version > (versions.get(ref) ?? Infinity)) return entries;
    versions.set(ref, version);
  }
  return entries.toReversed();
}

function deletion({ place, entry }: Entry): Item {
  const urls = [objectOf(entry.request).url, entry.fullUrl];
  const [resourceType, id] = urls.flatMap((url) => splitReference(textOf(url) ?? '')?.ref.split('/') ?? []);
  if (id === undefined) throw new SetupError(`${place}: This deletion names no resource as Type/id.`);
  return { place, resource: { resourceType, id }, isDeletion: true };
}

function entryItems({ place, entry }: Entry, wrapper: JsonObject, skip: Skip): Item[] {
  if (wrapper.type === 'history' && textOf(objectOf(entry.request).method)?.toUpperCase() === 'DELETE') {
    return [deletion({ place, entry })];
  }
  if (entry.resource === undefined) {
    skip(place, 'The entry has no resource.');
    return [];
  }
  const resource = asResource(entry.resource, place);
  if (resource.resourceType === 'OperationOutcome') {
    const severities = new Set(objectsOf(resource.issue).flatMap(({ severity }) => textOf(severity) ?? []));
    skip(place, `It is an OperationOutcome (${[...severities].join(', ')}), the server's remark on its answer.`);
    return [];
  }
  const isInclude = objectOf(entry.search).mode === 'include';
  return unwrapped({ place, resource, wrapper, isInclude, fullUrl: textOf(entry.fullUrl) }, skip);
}

export function unwrapped(item: Item, skip: Skip): Item[] {
  const { place, resource } = item;
  if (resource.resourceType !== 'Bundle') return [item];
  const { entry = [], link, type } = resource;
  if (!Array.isArray(entry)) throw new SetupError(`${place}: The Bundle's entry must be an array.`);
  if (entry.length === 0) {
    skip(place, 'The Bundle has no entries.');
    return [];
  }
  if (isRequestBundle(item)) return [item];
  if (objectsOf(link).some(({ relation }) => relation === 'next')) {
    skip(`${place} link`, 'The next page is not fetched; publish its file too.');
  }
  const entries = entry.map((each, index) => ({ place: `${place} entry ${index}`, entry: objectOf(each) }));
  return (type === 'history' ? oldestFirst(entries) : entries).flatMap((each) => entryItems(each, resource, skip));
}
