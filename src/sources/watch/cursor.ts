// How far one resource type has been read. `now` is the broker's clock; every other time is the server's.
import type { WatchCursor } from '../../store/watch/watch.js';

/** After this long without a change no late commit is to come, and the last changes need not be read again. */
const QUIET_OVERLAPS = 10;
const MIN_QUIET_MS = 300_000;

export interface NewestChange {
  /** The newest change that the server has shown. */
  newest: number;
  /** It caps the cursor, so that one resource dated in the future cannot carry it past the present. */
  serverTime: number;
}

export function firstCursor({ newest, serverTime }: NewestChange, overlap: number, now: number): WatchCursor {
  const position = Math.min(newest, serverTime);
  return {
    // The Date header has whole seconds.
    cutOff: Math.min(newest, serverTime + 999),
    position,
    newest: position,
    movedAt: now,
    baseline: { before: position - overlap, count: 0 },
  };
}

export function startOfPoll({ position, settled }: WatchCursor, overlap: number): number {
  return Math.max(0, settled ? position : position - overlap);
}

/** After a poll that began at `now`. The cut-off is spent: what turns up later with an earlier time is a late commit, and news. */
export function advanced(cursor: WatchCursor, latest: NewestChange, overlap: number, now: number): WatchCursor {
  const newest = Math.max(cursor.newest, Math.min(latest.newest, latest.serverTime));
  const movedAt = newest > cursor.position ? now : cursor.movedAt;
  const settled = now - movedAt > Math.max(QUIET_OVERLAPS * overlap, MIN_QUIET_MS);
  return { position: cursor.newest, newest, movedAt, settled, baseline: cursor.baseline };
}
