// How far one resource type has been read. `now` is the broker's clock; every other time is the server's.
import type { WatchCursor } from '../../store/watch/watch.js';

/** The latest commit that a wide pass finds. After this long without a change, the last ones need not be read again. */
function reachOf(overlap: number): number {
  return Math.max(10 * overlap, 300_000);
}

/** The Date header has whole seconds. */
const DATE_STEP_MS = 1000;

/** A first attempt that is answered this soon is taken to have been answered at once. */
const PROMPT_MS = 10_000;

export interface NewestChange {
  /** The newest change that the server has shown. */
  newest: number;
  /** It caps the cursor, so that one resource dated in the future cannot carry it past the present. */
  serverTime: number;
}

/** What the server's clock showed at our `time`, given that it showed `serverTime` at our `now`. In doubt, earlier. */
export function inServerTime(time: number, serverTime: number, now: number, isFirstAttempt: boolean): number {
  const clocksAgree = serverTime === Infinity || (now >= serverTime && now < serverTime + 2 * DATE_STEP_MS);
  if (clocksAgree) return time;
  return isFirstAttempt && now - time < PROMPT_MS ? Infinity : serverTime - (now - time) - DATE_STEP_MS;
}

export function firstCursor({ newest, serverTime }: NewestChange, overlap: number, now: number): WatchCursor {
  const position = Math.min(newest, serverTime);
  return {
    cutOff: Math.min(newest, serverTime + DATE_STEP_MS - 1),
    position,
    newest: position,
    movedAt: now,
    wideFrom: position - reachOf(overlap),
    baseline: { before: position - reachOf(overlap), count: 0 },
  };
}

export function startOfPoll({ position, settled, floor = 0 }: WatchCursor, overlap: number): number {
  return Math.max(0, floor, settled ? position : position - overlap);
}

export function startOfWidePass(cursor: WatchCursor, overlap: number): number {
  return Math.max(0, Math.min(cursor.wideFrom ?? Infinity, startOfPoll(cursor, overlap)));
}

/** After a poll that began at `now`. The cut-off is spent: what turns up later with an earlier time is a late commit, and raises its event. */
export function advanced(cursor: WatchCursor, latest: NewestChange, overlap: number, now: number): WatchCursor {
  // Without a Date header our own clock is the cap. If the server's is ahead, that only costs reading again.
  const present = latest.serverTime < Infinity ? latest.serverTime : now;
  const newest = Math.max(cursor.newest, Math.min(latest.newest, present));
  const movedAt = newest > cursor.position ? now : cursor.movedAt;
  const settled = now - movedAt > reachOf(overlap);
  return { ...cursor, cutOff: undefined, position: cursor.newest, newest, movedAt, settled };
}

/** A server whose clock is set back dates its changes before the cursor, so the cursor goes back with it. */
export function followingClock(cursor: WatchCursor, serverTime: number, overlap: number, now: number): WatchCursor {
  if (serverTime + DATE_STEP_MS >= startOfPoll(cursor, overlap)) return cursor;
  const wideFrom = serverTime - reachOf(overlap);
  return { position: serverTime, newest: serverTime, movedAt: now, wideFrom, baseline: cursor.baseline };
}

/** After a wide pass that began at `since`. The next never begins earlier: what lies there may predate the baseline. */
export function afterWidePass(cursor: WatchCursor, since: number, overlap: number): WatchCursor {
  return { ...cursor, wideFrom: Math.max(since, cursor.position - (cursor.settled ? 0 : reachOf(overlap))) };
}

/** A long list is not read a second time, except for what the server's clock says could still get late company. */
export function afterCatchUp(cursor: WatchCursor, serverTime: number, wasWide: boolean, overlap: number): WatchCursor {
  const { newest, wideFrom = 0 } = cursor;
  const finalBefore = (lateness: number): number =>
    Math.min(newest, (serverTime < Infinity ? serverTime : newest) - lateness);
  return {
    ...cursor,
    position: newest,
    floor: finalBefore(overlap + DATE_STEP_MS),
    wideFrom: wasWide ? Math.max(wideFrom, finalBefore(reachOf(overlap))) : cursor.wideFrom,
  };
}
