// Runs long work either at once, or in turns with the process's other requests and deliveries.
import { setImmediate } from 'node:timers/promises';

/** Work that yields wherever it can pause. */
export type Steps<Result> = Generator<undefined, Result, undefined>;

const TURN_MS = 10;

export function atOnce<Result>(steps: Steps<Result>): Result {
  let step = steps.next();
  while (!step.done) step = steps.next();
  return step.value;
}

/** What is done within one turn does not pause at all. */
export async function pausing<Result>(steps: Steps<Result>): Promise<Result> {
  for (;;) {
    const until = performance.now() + TURN_MS;
    do {
      const step = steps.next();
      if (step.done) return step.value;
    } while (performance.now() < until);
    await setImmediate();
  }
}

/** For a long loop: it pauses between two items whenever the work on the earlier ones has taken a turn. */
export async function* paced<Item>(items: Iterable<Item>): AsyncGenerator<Item> {
  let until = performance.now() + TURN_MS;
  for (const item of items) {
    if (performance.now() >= until) {
      await setImmediate();
      until = performance.now() + TURN_MS;
    }
    yield item;
  }
}

let latest: Promise<unknown> = Promise.resolve();

/** One piece of work after the other, since each holds many times its input in memory until it is done. */
export function inTurns<Result>(steps: Steps<Result>): Promise<Result> {
  const result = latest.then(() => pausing(steps));
  latest = result.then(
    () => undefined,
    () => undefined,
  );
  return result;
}
