// Lets one process at a time repair Redis's files and start it: two on the same files would ruin them.
import { closeSync, openSync, rmSync, statSync, utimesSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { codeOf } from '../../config/setup-error.js';

const POLL_MS = 10;
const TOUCH_MS = 250;

/** A lock that is not touched for this long has lost its holder. Its date is never judged, since the clock may step. */
const ABANDONED_MS = 4000;

function tryToCreate(path: string): boolean {
  try {
    closeSync(openSync(path, 'wx', 0o600));
    return true;
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    throw error;
  }
}

async function acquire(path: string): Promise<void> {
  let seen = { touchedAt: NaN, since: 0 };
  while (!tryToCreate(path)) {
    const touchedAt = statSync(path, { throwIfNoEntry: false })?.mtimeMs ?? NaN;
    if (touchedAt !== seen.touchedAt) seen = { touchedAt, since: performance.now() };
    else if (performance.now() - seen.since > ABANDONED_MS) rmSync(path, { force: true });
    await sleep(POLL_MS);
  }
}

export async function withStartLock<T>(folder: string, work: () => Promise<T>): Promise<T> {
  const path = join(folder, 'starting.lock');
  await acquire(path);
  const timer = setInterval(() => {
    try {
      utimesSync(path, new Date(), new Date());
    } catch {
      // The folder is gone or unusable, which the work itself will report.
    }
  }, TOUCH_MS);
  try {
    return await work();
  } finally {
    clearInterval(timer);
    rmSync(path, { force: true });
  }
}
