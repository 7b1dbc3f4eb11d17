// Makes an ordered list of versions out of a server's pages, however untidy they are.
import { createHash } from 'node:crypto';
import { type JsonObject, objectOf, objectsOf, textOf, writeJson } from '../../fhir/json.js';
import { isId, type Ref, splitReference } from '../../fhir/reference.js';
import type { UpstreamVersion } from '../../store/watch/watch.js';
import { compareIds } from './applied.js';

/** Servers name a deleted resource in any of these places, and leave out the others. */
function deletedRef(entry: JsonObject, type: string): Ref | undefined {
  const links = [objectOf(entry.request).url, entry.fullUrl, objectOf(entry.response).location];
  const paths = links.map((link) => textOf(link)?.replace(/\?.*/, '') ?? '');
  const ref = paths
    .map((path) => splitReference(path.replace(/^\//, ''))?.ref)
    .find((each) => each?.startsWith(`${type}/`));
  const id = [textOf(objectOf(entry.resource).id) ?? '', ...paths].find((each) => each !== type && isId(each));
  return ref ?? (id === undefined ? undefined : `${type}/${id}`);
}

function versionOf(entry: JsonObject, type: string): UpstreamVersion | undefined {
  const [resource, request, response] = [objectOf(entry.resource), objectOf(entry.request), objectOf(entry.response)];
  const meta = objectOf(resource.meta);
  const updatedAt = Date.parse(textOf(meta.lastUpdated) ?? textOf(response.lastModified) ?? '');
  const time = Number.isNaN(updatedAt) ? { updatedAt, undated: true } : { updatedAt };
  const versionId = textOf(meta.versionId) ?? textOf(response.etag)?.replaceAll(/^W\/|"/g, '');

  if (request.method === 'DELETE' || textOf(response.status)?.startsWith('410')) {
    const ref = deletedRef(entry, type);
    // Never a number: some servers count from 1 again after a deletion, so only its time can place it.
    return ref === undefined ? undefined : { ref, ...time, versionId: `deleted ${versionId ?? ''}` };
  }
  const id = textOf(resource.id) ?? '';
  if (resource.resourceType !== type || !isId(id)) return undefined;
  const text = writeJson(resource);
  return {
    ref: `${type}/${id}`,
    ...time,
    versionId: versionId ?? createHash('sha256').update(text).digest('hex'),
    text,
  };
}

/** A page's versions in the server's order, and how many entries name no resource. An undated version's time is NaN. */
export function versionsIn(bundle: JsonObject, type: string): { versions: UpstreamVersion[]; nameless: number } {
  const entries = objectsOf(bundle.entry).filter(
    ({ resource, search }) =>
      objectOf(search).mode !== 'include' && objectOf(resource).resourceType !== 'OperationOutcome',
  );
  const versions = entries.flatMap((entry) => versionOf(entry, type) ?? []);
  return { versions, nameless: entries.length - versions.length };
}

/** The same for every appearance of one version. */
export function keyOf({ ref, versionId, updatedAt }: UpstreamVersion): string {
  return [ref, versionId, updatedAt].join(' ');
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
  const unique = new Map(newestFirst.map((version) => [keyOf(version), version]));
  const timed = [...unique.values()]
    .reverse()
    .map((version) => ({ ...version, updatedAt: (previous = version.updatedAt || previous) }));
  return inNumberOrder(timed.sort((a, b) => a.updatedAt - b.updatedAt));
}

export function newestTime(versions: UpstreamVersion[]): number {
  return versions.reduce((newest, { updatedAt }) => Math.max(newest, updatedAt || 0), 0);
}
