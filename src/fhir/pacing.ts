// Lets the process serve others while it works through a long list.
import { setImmediate } from 'node:timers/promises';

/** A delivery needs several turns of the event loop, and waits this long for each. */
const TURN_MS = 5;

/** One item after the other. A short list is done without a pause. */
export async function mapPaced<Item, Result>(
  items: readonly Item[],
  each: (item: Item, index: number) => Result | Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  let pauseAt = performance.now() + TURN_MS;
  for (const item of items) {
    if (performance.now() > pauseAt) {
      await setImmediate();
      pauseAt = performance.now() + TURN_MS;
    }
    results.push(await each(item, results.length));
  }
  return results;
}
