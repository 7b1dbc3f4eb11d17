// Learns what the server held before watching began, so that none of it is taken for news.
import type { WatchCursor } from '../../store/watch/watch.js';
import { UpstreamError } from '../upstream/upstream-error.js';
import type { Applier } from './applier.js';
import type { Feed } from './feed.js';
import { oldestFirst } from './versions.js';

/** A baseline is taken in slices between polls, so that a large one keeps no alert waiting. */
const SLICE_MS = 3000;

/** Takes one slice of what is older than the polls' reach, noting its progress in `baseline`. Returns whether that was the last. */
export async function continueBaseline(
  feed: Feed,
  baseline: NonNullable<WatchCursor['baseline']>,
  applier: Applier,
): Promise<boolean> {
  const { before } = baseline;
  if (before <= 0) return true;
  const endsAt = performance.now() + SLICE_MS;
  for await (const { versions, gap, reached = Infinity } of feed.olderThan(before)) {
    await applier.takeSilently(oldestFirst(versions, 0).filter(({ updatedAt }) => updatedAt < before));
    if (gap !== undefined) throw new UpstreamError(gap);
    baseline.count += versions.length;
    // More entries may share the time that was reached, so the next slice includes it.
    baseline.before = Math.min(before, reached + 1);
    if (baseline.before < before && performance.now() > endsAt) return false;
  }
  return true;
}
