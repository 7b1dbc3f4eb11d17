// Picks a subscription's events by when they happened.
//
// Only the sealed event knows that: a pointer is dated anew on delivery, a relayed event may be long past, and clocks
// step. So times are in no order along the log, and every event in the range of numbers is looked at, in steps.
import { isWithin, type Span } from '../../fhir/instant.js';
import type { SubscriptionKey } from '../subscriptions/subscription.js';
import { type Events, MAX_READ_BYTES, type NumberedEvent, type Range, STEP } from './events.js';

async function* stepsThrough(events: Events, key: SubscriptionKey, range: Range): AsyncGenerator<NumberedEvent[]> {
  for (let { from } = range; from <= range.to;) {
    const step = await events.read(key, { from, to: range.to }, STEP);
    const last = step.at(-1);
    if (!last) return;
    yield step;
    from = last.number + 1;
  }
}

/** The first events of the range that lie in the span, and the number of the next such event if there is one. */
export async function readWithin(
  events: Events,
  key: SubscriptionKey,
  range: Range,
  span: Span,
  limit: number,
): Promise<{ page: NumberedEvent[]; next: number | undefined }> {
  const page: NumberedEvent[] = [];
  let size = 0;
  for await (const step of stepsThrough(events, key, range)) {
    for (const event of step.filter(({ snapshot }) => isWithin(span, snapshot.timestamp))) {
      if (page.length === limit || size >= MAX_READ_BYTES) return { page, next: event.number };
      page.push(event);
      size += event.snapshot.resources.reduce((sum, { text = '' }) => sum + text.length, 0);
    }
  }
  return { page, next: undefined };
}

/** The stretches of a step in which every event lies in the span. */
function runsIn(step: NumberedEvent[], span: Span): Range[] {
  const runs: Range[] = [];
  let run: Range | undefined;
  for (const { number, snapshot } of step) {
    if (!isWithin(span, snapshot.timestamp)) run = undefined;
    else if (run) run.to = number;
    else runs.push((run = { from: number, to: number }));
  }
  return runs;
}

/** Queues the settled events of the range that lie in the span for another delivery, and returns how many. */
export async function resendWithin(events: Events, key: SubscriptionKey, range: Range, span: Span): Promise<number> {
  let queued = 0;
  for await (const step of stepsThrough(events, key, range)) {
    for (const run of runsIn(step, span)) queued += await events.resend(key, run, 'all');
  }
  return queued;
}
