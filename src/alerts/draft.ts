// Works out what a write would make of a stored resource, before anything is stored.
import { type JsonObject, objectOf, plainObject, readOwnJson, writeJson } from '../fhir/json.js';
import { refuseVersion, requireVersion } from '../fhir/outcome.js';
import { idOf, type Ref } from '../fhir/reference.js';
import { isSameContent } from '../fhir/same-content.js';
import type { StoredResource, AppliedVersions } from '../store/resources/resources.js';
import type { Change } from '../topics/trigger.js';

/** A wish to change one resource. It is asked again whenever a racing write has come first. */
export interface Intent {
  ref: Ref;
  ifMatch?: string;
  ifNoneMatch?: string;
  /** For a create: what an earlier refusal of the same resource is on record as. */
  refusedAs?: () => Ref;
  /** The resource as it should be, with its exact numbers; nothing to delete it. `keep` changes only what counts as applied. */
  next: ((stored: StoredResource) => JsonObject | undefined) | 'keep';
  /** For a version from a watched server: what has been applied once it is, or nothing if it is applied already or overtaken. */
  applied?: (stored: StoredResource) => AppliedVersions | undefined;
}

export type Outcome = 'created' | 'updated' | 'deleted' | 'unchanged' | 'skipped';

export interface Draft {
  before: StoredResource;
  after: StoredResource;
  outcome: Outcome;
  /** Absent when nothing has changed. */
  change?: Change;
}

function withMeta(resource: JsonObject, ref: Ref, versionId: unknown, lastUpdated: unknown): JsonObject {
  const { resourceType, id, meta, ...rest } = resource;
  return { resourceType, id: idOf(ref), meta: { ...objectOf(meta), versionId, lastUpdated }, ...rest };
}

/** Works out what an intent would make of the stored resource. */
export function draftOf(intent: Intent, before: StoredResource, now: number): Draft {
  const { ref } = before;
  const exists = before.text !== undefined;
  requireVersion(intent.ifMatch, exists ? before.version : 0, ref);
  if (exists) refuseVersion(intent.ifNoneMatch, before.version, ref);
  const upstream = intent.applied?.(before);
  if (intent.applied && !upstream) return { before, after: before, outcome: 'skipped' };

  if (intent.next === 'keep') {
    return { before, after: { ...before, state: exists ? before.state : 'deleted', upstream }, outcome: 'unchanged' };
  }

  const resource = intent.next(before);
  const previous = before.text === undefined ? undefined : plainObject(before.text);
  const version = before.version + 1;
  if (!resource) {
    // A watched server's deletion is noted even of an unknown resource, so that its older versions stay dead.
    if (!exists && !upstream) return { before, after: before, outcome: 'skipped' };
    const after = { ref, version, state: 'deleted', upstream } as const;
    return { before, after, outcome: 'deleted', change: previous && { previous, current: undefined } };
  }

  // A repeated write is no new version, so it fires no topic, in whichever format it comes.
  const { versionId, lastUpdated } = objectOf(previous?.meta);
  const stored = !upstream && before.state === 'live' ? before.text : undefined;
  if (stored !== undefined && isSameContent(withMeta(resource, ref, versionId, lastUpdated), readOwnJson(stored))) {
    return { before, after: before, outcome: 'unchanged' };
  }
  const text = writeJson(withMeta(resource, ref, String(version), new Date(now).toISOString()));
  return {
    before,
    after: { ref, version, state: 'live', text, upstream },
    outcome: exists ? 'updated' : 'created',
    change: { previous, current: plainObject(text) },
  };
}
