// Redis does nothing else during a commit, so each thing that a small transaction can multiply has a limit.
import { MIB } from '../../fhir/limits.js';
import { tooLarge } from '../../fhir/outcome.js';
import type { NewEvent } from '../events/stored-event.js';

/** This many, as 1,000 events to 250 subscribers, cost Redis 7.0 half a second of CPU. */
const MAX_POINTERS = 250_000;

/** Each event holds its includes anew, so 1,000 alerts could make gigabytes of one large definition. */
const MAX_EVENT_BYTES = 128 * MIB;

/** A full Bundle of alerts has 4,000. */
const MAX_INDEX_ENTRIES = 100_000;

export function sum(numbers: number[]): number {
  return numbers.reduce((total, each) => total + each, 0);
}

export function requireFewEvents(events: NewEvent[]): void {
  if (sum(events.map(({ subscriptions }) => subscriptions.length)) > MAX_POINTERS) {
    throw tooLarge(`This transaction would cause over ${MAX_POINTERS} notifications; split it.`);
  }
  const carried = events.flatMap(({ snapshot, subscriptions }) => (subscriptions.length > 0 ? snapshot.resources : []));
  if (sum(carried.map(({ text = '' }) => text.length)) > MAX_EVENT_BYTES) {
    throw tooLarge(`This transaction's events would carry over ${MAX_EVENT_BYTES / MIB} MiB; split it.`);
  }
}

/** Returns what counts each list of terms, and refuses the write with the list that is one too many. */
export function indexBudget(): (terms: string | undefined) => void {
  let entries = 0;
  return (terms) => {
    entries += terms ? terms.split(' ').length : 0;
    if (entries > MAX_INDEX_ENTRIES) {
      throw tooLarge(`This write names patients and cases over ${MAX_INDEX_ENTRIES} times; split it.`);
    }
  };
}
