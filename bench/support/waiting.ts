// Paces a run: polls for a condition up to a deadline, and works through tasks a few at a time.
import { setTimeout as sleep } from 'node:timers/promises';

/** Returns whether the condition came true in time. */
export async function until(
  condition: () => boolean | Promise<boolean>,
  limitMs: number,
  everyMs = 20,
): Promise<boolean> {
  for (const deadline = Date.now() + limitMs; Date.now() < deadline;) {
    if (await condition()) return true;
    await sleep(everyMs);
  }
  return false;
}

/** Runs `task` for 0 to `count` - 1, `lanes` at a time. */
export async function inLanes(count: number, lanes: number, task: (index: number) => Promise<unknown>): Promise<void> {
  let next = 0;
  await Promise.all(
    Array.from({ length: lanes }, async () => {
      while (next < count) await task(next++);
    }),
  );
}
