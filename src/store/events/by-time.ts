// Picks a subscription's events by when they happened.
//
// A pointer's time does not say that, since it is dated anew on delivery. And a relayed event may be long past, and clocks
// step. So times are in no order along the log, and the time of every event in the range of numbers is looked at, in steps.
import { isWithin, type Span } from '../../fhir/instant.js';
import type { SubscriptionKey } from '../subscriptions/subscription.js';
import { type Events, type EventTime, MAX_READ_BYTES, type NumberedEvent, type Range, type Resent } from './events.js';

/** The stretches of a step in which every event lies in the span. */
function runsIn(step: EventTime[], span: Span): Range[] {
  const runs: Range[] = [];
  let run: Range | undefined;
  for (const { number, at } of step) {
    if (!isWithin(span, at)) run = undefined;
    else if (run) run.to = number;
    else runs.push((run = { from: number, to: number }));
  }
  return runs;
}

async function* runsThrough(events: Events, key: SubscriptionKey, range: Range, span: Span): AsyncGenerator<Range> {
  for (let { from } = range; from <= range.to;) {
    const step = await events.times(key, { from, to: range.to });
    const last = step.at(-1);
    if (!last) return;
    yield* runsIn(step, span);
    from = last.number + 1;
  }
}

/** The first events of the range that lie in the span, and the number from which the rest follows if there is any. */
export async function readWithin(
  events: Events,
  key: SubscriptionKey,
  range: Range,
  span: Span,
  limit: number,
): Promise<{ page: NumberedEvent[]; next: number | undefined }> {
  const page: NumberedEvent[] = [];
  let size = 0;
  for await (const run of runsThrough(events, key, range, span)) {
    if (page.length === limit || size >= MAX_READ_BYTES) return { page, next: run.from };
    const read = await events.read(key, run, limit - page.length);
    page.push(...read);
    size += read.flatMap(({ snapshot }) => snapshot.resources).reduce((sum, { text = '' }) => sum + text.length, 0);
    const last = read.at(-1)?.number ?? run.to;
    if (last < run.to) return { page, next: last + 1 };
  }
  return { page, next: undefined };
}

/** Queues the settled events of the range that lie in the span for another delivery. */
export async function resendWithin(events: Events, key: SubscriptionKey, range: Range, span: Span): Promise<Resent> {
  const total: Resent = { queued: 0, erased: [] };
  for await (const run of runsThrough(events, key, range, span)) {
    const { queued, erased } = await events.resend(key, run, 'all');
    total.queued += queued;
    total.erased.push(...erased);
  }
  return total;
}
