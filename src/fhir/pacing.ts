// Lets the process serve others while it works through a long list.
import { setImmediate } from 'node:timers/promises';

/** A delivery needs several turns of the event loop, and waits this long for each. */
const TURN_MS = 5;

/** When work that begins now has to pause, by `performance.now()`. */
export function endOfTurn(): number {
  return performance.now() + TURN_MS;
}

/** Lets the others run, and gives the end of the turn that follows. */
export async function nextTurn(): Promise<number> {
  await setImmediate();
  return endOfTurn();
}

/** One item after the other. A short list is done without a pause. */
export async function mapPaced<Item, Result>(
  items: readonly Item[],
  each: (item: Item, index: number) => Result | Promise<Result>,
): Promise<Result[]> {
  const results: Result[] = [];
  let until = endOfTurn();
  for (const item of items) {
    if (performance.now() >= until) until = await nextTurn();
    results.push(await each(item, results.length));
  }
  return results;
}

/** The same for a loop that gives no list. */
export async function* paced<Item>(items: Iterable<Item>): AsyncGenerator<Item> {
  let until = endOfTurn();
  for (const item of items) {
    if (performance.now() >= until) until = await nextTurn();
    yield item;
  }
}

/** Enough to share a round trip and an fsync, and few enough that their answers are worked off within a turn or two. */
const AT_A_TIME = 20;

/** For items that each wait for the store. */
export async function inGroups<Item>(items: readonly Item[], each: (item: Item) => Promise<void>): Promise<void> {
  for (let start = 0; start < items.length; start += AT_A_TIME)
    await Promise.all(items.slice(start, start + AT_A_TIME).map(each));
}
