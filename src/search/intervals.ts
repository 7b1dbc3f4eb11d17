// FHIR compares dates and numbers as intervals. This is what each prefix asks of the filter's and the resource's.
import { Decimal } from 'decimal.js';

/** With more digits than a filter may have, so that no sum is rounded. */
export const Exact = Decimal.clone({ precision: 200 });

/** A place on the line: at a value, or just below (-1) or above (1) it, which is how an interval leaves its end out. */
export interface Bound {
  value: Decimal;
  side: -1 | 0 | 1;
}

/** Both bounds belong to it. */
export interface Interval {
  low: Bound;
  high: Bound;
}

export function bound(value: Decimal.Value, side: Bound['side'] = 0): Bound {
  return { value: new Exact(value), side };
}

export const EVERYTHING: Interval = { low: bound(-Infinity), high: bound(Infinity) };

export function exactly(value: Decimal.Value): Interval {
  return { low: bound(value), high: bound(value) };
}

/** The end is left out. */
export function fromUpTo(start: Decimal.Value, end: Decimal.Value): Interval {
  return { low: bound(start), high: bound(end, -1) };
}

function isBelow(a: Bound, b: Bound): boolean {
  return (a.value.comparedTo(b.value) || a.side - b.side) < 0;
}

/** From the start of one to the end of the other. Nothing if either is unknown, or if they are the wrong way round. */
export function between(first: Interval | undefined, last: Interval | undefined): Interval | undefined {
  return first && last && !isBelow(last.high, first.low) ? { low: first.low, high: last.high } : undefined;
}

/** The least interval that holds both. */
export function hull(a: Interval, b: Interval): Interval {
  return { low: isBelow(a.low, b.low) ? a.low : b.low, high: isBelow(a.high, b.high) ? b.high : a.high };
}

export function widened({ low, high }: Interval, margin: Decimal.Value): Interval {
  return { low: bound(low.value.minus(margin), low.side), high: bound(high.value.plus(margin), high.side) };
}

export const PREFIXES = ['eq', 'ne', 'gt', 'lt', 'ge', 'le', 'sa', 'eb', 'ap'] as const;
export type Prefix = (typeof PREFIXES)[number];

/** A value without a prefix is one with `eq`. */
export function splitPrefix(value: string): { prefix: Prefix; rest: string } {
  const prefix = PREFIXES.find((each) => value.startsWith(each));
  return { prefix: prefix ?? 'eq', rest: value.slice(prefix?.length) };
}

type Relation = (wanted: Interval, found: Interval) => boolean;

const eq: Relation = (wanted, found) => !isBelow(found.low, wanted.low) && !isBelow(wanted.high, found.high);
const gt: Relation = (wanted, found) => isBelow(wanted.high, found.high);
const lt: Relation = (wanted, found) => isBelow(found.low, wanted.low);
const sa: Relation = (wanted, found) => isBelow(wanted.high, found.low);
const eb: Relation = (wanted, found) => isBelow(found.high, wanted.low);

/** R4's table of prefixes. For `ap`, the caller has widened what is wanted. */
export const RELATIONS: Record<Prefix, Relation> = {
  eq,
  gt,
  lt,
  sa,
  eb,
  ne: (wanted, found) => !eq(wanted, found),
  ge: (wanted, found) => gt(wanted, found) || eq(wanted, found),
  le: (wanted, found) => lt(wanted, found) || eq(wanted, found),
  ap: (wanted, found) => !sa(wanted, found) && !eb(wanted, found),
};
