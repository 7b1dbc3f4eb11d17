// Makes an ordered list of versions out of a server's pages, however untidy they are.
import { createHash } from 'node:crypto';
import { type JsonObject, objectOf, objectsOf, textOf, writeJson } from '../../fhir/json.js';
import { isId, splitReference, typeOf } from '../../fhir/reference.js';
import type { UpstreamVersion } from '../../store/watch/watch.js';
import { compareIds } from './applied.js';

function versionOf(entry: JsonObject, type: string): UpstreamVersion | undefined {
  const [resource, request, response] = [objectOf(entry.resource), objectOf(entry.request), objectOf(entry.response)];
  const meta = objectOf(resource.meta);
  const updatedAt = Date.parse(textOf(meta.lastUpdated) ?? textOf(response.lastModified) ?? '');
  const versionId = textOf(meta.versionId) ?? textOf(response.etag)?.replaceAll(/^W\/|"/g, '');

  if (request.method === 'DELETE') {
    const ref = splitReference(textOf(request.url) ?? '')?.ref ?? splitReference(textOf(entry.fullUrl) ?? '')?.ref;
    // Never a number: some servers count from 1 again after a deletion, so only its time can place it.
    return ref !== undefined && typeOf(ref) === type
      ? { ref, updatedAt, versionId: `deleted ${versionId ?? ''}` }
      : undefined;
  }
  const id = textOf(resource.id) ?? '';
  if (resource.resourceType !== type || !isId(id)) return undefined;
  const text = writeJson(resource);
  return {
    ref: `${type}/${id}`,
    updatedAt,
    versionId: versionId ?? createHash('sha256').update(text).digest('hex'),
    text,
  };
}

/** A page's versions in the server's order. One without a time has NaN. */
export function versionsIn(bundle: JsonObject, type: string): UpstreamVersion[] {
  return objectsOf(bundle.entry).flatMap((entry) => versionOf(entry, type) ?? []);
}

/** Within each resource's own places in the list, numbered versions follow their numbers. */
function inNumberOrder(versions: UpstreamVersion[]): UpstreamVersion[] {
  const byResource = new Map<string, UpstreamVersion[]>();
  for (const version of versions) byResource.set(version.ref, [...(byResource.get(version.ref) ?? []), version]);
  for (const own of byResource.values()) {
    if (own.every(({ versionId }) => compareIds(versionId, '0') >= 0))
      own.sort((a, b) => compareIds(a.versionId, b.versionId));
  }
  return versions.flatMap(({ ref }) => byResource.get(ref)?.shift() ?? []);
}

/** Turns a server's newest-first list around. A deletion without a time takes that of the entry before it. */
export function oldestFirst(newestFirst: UpstreamVersion[], earliest: number): UpstreamVersion[] {
  let previous = earliest;
  // Where pages have shifted, a version's first appearance is the one in its right place.
  const unique = new Map(
    newestFirst.map((version) => [`${version.ref} ${version.versionId} ${version.updatedAt}`, version]),
  );
  const timed = [...unique.values()]
    .reverse()
    .map((version) => ({ ...version, updatedAt: (previous = version.updatedAt || previous) }));
  return inNumberOrder(timed.sort((a, b) => a.updatedAt - b.updatedAt));
}

export function newestTime(versions: UpstreamVersion[]): number {
  return versions.reduce((newest, { updatedAt }) => Math.max(newest, updatedAt || 0), 0);
}
