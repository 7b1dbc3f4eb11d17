// Whether a version from the watched server is newer than what has been applied.
import { objectOf, readJson } from '../../fhir/json.js';
import type { AppliedVersions } from '../../store/resources/resources.js';
import type { UpstreamVersion } from '../../store/watch/watch.js';
import type { Intent } from '../../alerts/draft.js';

/** A lower number that is later by more than this is no matter of clocks: the resource was erased and made anew. */
const MAX_DISORDER_MS = 600_000;

/** NaN unless both ids are numbers, since FHIR lets them be opaque. */
export function compareIds(a: string, b: string): number {
  return /^\d+ \d+$/.test(`${a} ${b}`) ? Number(a) - Number(b) : NaN;
}

/** Numbers outrank times, because a server may date a version with the start of its transaction. */
function isNewer({ versionId, updatedAt, undated }: UpstreamVersion, applied: AppliedVersions): boolean {
  // Its time is a guess, and another one at each poll.
  if (undated && applied.versions.at(-1) === versionId) return false;
  const later = updatedAt - applied.updatedAt;
  const order = compareIds(versionId, applied.versions.at(-1) ?? '');
  if (later < 0 && updatedAt <= (applied.deletedAt ?? 0)) return false;
  if (later <= 0 && applied.versions.includes(versionId)) return false;
  if (order > 0) return true;
  return order < 0 ? later > MAX_DISORDER_MS : later >= 0;
}

/** What has been applied after this version, or nothing if it has been applied already or a newer one has. */
export function appliedAfter(
  applied: AppliedVersions | undefined,
  version: UpstreamVersion,
): AppliedVersions | undefined {
  if (applied && !isNewer(version, applied)) return undefined;
  const { versionId, updatedAt, text } = version;
  const deletedAt = text === undefined ? updatedAt : applied?.deletedAt;
  if (!applied || updatedAt > applied.updatedAt) return { updatedAt, versions: [versionId], deletedAt };
  return { updatedAt: applied.updatedAt, versions: [...applied.versions, versionId], deletedAt };
}

export function appliedAfterAll(
  applied: AppliedVersions | undefined,
  versions: UpstreamVersion[],
): AppliedVersions | undefined {
  return versions.reduce((soFar, version) => appliedAfter(soFar, version) ?? soFar, applied);
}

/** `passedOver` are earlier versions that count as applied along with it. */
export function intentOf(version: UpstreamVersion, passedOver: UpstreamVersion[] = []): Intent {
  return {
    ref: version.ref,
    applied: ({ upstream }) => appliedAfter(appliedAfterAll(upstream, passedOver), version),
    next: () => (version.text === undefined ? undefined : objectOf(readJson(version.text))),
  };
}
