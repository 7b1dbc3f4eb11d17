// Runs long work either at once, or in turns with the process's other requests and deliveries.
import { endOfTurn, nextTurn } from './pacing.js';

/** Work that yields wherever it can pause. */
export type Steps<Result> = Generator<undefined, Result, undefined>;

export function atOnce<Result>(steps: Steps<Result>): Result {
  let step = steps.next();
  while (!step.done) step = steps.next();
  return step.value;
}

/** What is done within one turn does not pause at all. */
export async function pausing<Result>(steps: Steps<Result>): Promise<Result> {
  let until = endOfTurn();
  let step = steps.next();
  while (!step.done) {
    if (performance.now() >= until) until = await nextTurn();
    step = steps.next();
  }
  return step.value;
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
