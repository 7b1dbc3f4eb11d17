import { createHash } from 'node:crypto';
import { type JsonObject, objectOf, objectsOf, readJson, textOf, writeJson } from '../../fhir/json.js';
import { isId, splitReference, typeOf } from '../../fhir/reference.js';
import type { UpstreamStamp } from '../../store/resources.js';
import type { UpstreamVersion } from '../../store/watch.js';
import type { Intent } from '../draft.js';

function versionOf(entry: JsonObject, type: string): UpstreamVersion | undefined {
  const [resource, request, response] = [objectOf(entry.resource), objectOf(entry.request), objectOf(entry.response)];
  const meta = objectOf(resource.meta);
  const updatedAt = Date.parse(textOf(meta.lastUpdated) ?? textOf(response.lastModified) ?? '');
  const versionId = textOf(meta.versionId) ?? textOf(response.etag)?.replaceAll(/^W\/|"/g, '');

  if (request.method === 'DELETE') {
    const ref = splitReference(textOf(request.url) ?? '')?.ref ?? splitReference(textOf(entry.fullUrl) ?? '')?.ref;
    const inUrl = /\/_history\/([^/]+)$/.exec(textOf(request.url) ?? '')?.[1];
    return ref !== undefined && typeOf(ref) === type
      ? { ref, updatedAt, versionId: versionId ?? inUrl ?? 'deleted' }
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

/** Version ids are opaque, so they decide only between equal times, and only if they are numbers. NaN otherwise. */
function compareIds(a: string, b: string): number {
  return /^\d+ \d+$/.test(`${a} ${b}`) ? Number(a) - Number(b) : NaN;
}

/** Turns a server's newest-first list around. A deletion without a time takes that of the entry before it. */
export function oldestFirst(newestFirst: UpstreamVersion[], earliest: number): UpstreamVersion[] {
  let previous = earliest;
  // Where pages have shifted, a version's first appearance is the one in its right place.
  const unique = new Map(
    newestFirst.map((version) => [`${version.ref} ${version.versionId} ${version.updatedAt}`, version]),
  );
  return [...unique.values()]
    .reverse()
    .map((version) => ({ ...version, updatedAt: (previous = version.updatedAt || previous) }))
    .sort(
      (a, b) => a.updatedAt - b.updatedAt || a.ref.localeCompare(b.ref) || compareIds(a.versionId, b.versionId) || 0,
    );
}

/** The stamp after this version, or nothing if it has been applied already or a newer one has. */
export function stampAfter(
  applied: UpstreamStamp | undefined,
  { versionId, updatedAt }: UpstreamVersion,
): UpstreamStamp | undefined {
  if (!applied) return { updatedAt, versions: [versionId] };
  if (updatedAt > applied.updatedAt) return { updatedAt, versions: [versionId] };
  const isOlder =
    updatedAt < applied.updatedAt ||
    applied.versions.some((each) => each === versionId || compareIds(each, versionId) > 0);
  return isOlder ? undefined : { updatedAt, versions: [...applied.versions, versionId] };
}

export function intentOf(version: UpstreamVersion): Intent {
  return {
    ref: version.ref,
    stamp: ({ upstream }) => stampAfter(upstream, version),
    next: () => (version.text === undefined ? undefined : objectOf(readJson(version.text))),
  };
}

/** For each resource, an intent for its last version alone, whose stamp also covers those before it. */
export function intentsForLatest(oldestFirst: UpstreamVersion[]): Intent[] {
  const latest = new Map(oldestFirst.map((version) => [version.ref, version]));
  return [...latest.values()].map((last) => {
    const earlier = oldestFirst.filter((version) => version.ref === last.ref && version !== last);
    const covering = (applied: UpstreamStamp | undefined): UpstreamStamp | undefined =>
      earlier.reduce((stamp, version) => stampAfter(stamp, version) ?? stamp, applied);
    return { ...intentOf(last), stamp: ({ upstream }) => stampAfter(covering(upstream), last) };
  });
}
