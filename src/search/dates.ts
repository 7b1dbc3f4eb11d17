// Reads the dates of filters and resources as intervals of milliseconds. One without a zone is in the process's own.
import { isObject, type JsonObject, objectOf } from '../fhir/json.js';
import { isInstant } from '../fhir/primitives.js';
import { listOf } from '../fhir/tidy.js';
import {
  between,
  EVERYTHING,
  Exact,
  fromUpTo,
  hull,
  type Interval,
  RELATIONS,
  splitPrefix,
  widened,
} from './intervals.js';
import { QueryError } from './query.js';
import { wantedText } from './terms.js';

const DATE_TIME = /^(\d{4})(?:-(\d\d)(?:-(\d\d)(?:T(\d\d:\d\d)(?::(\d\d)(?:\.(\d{1,30}))?)?(Z|[+-]\d\d:\d\d)?)?)?)?$/;
const MINUTE = 60_000;
const DAY = 24 * 60 * MINUTE;

interface WrittenDate {
  interval: Interval;
  /** It has no zone, and a change of the clocks skips or repeats it. */
  isInDoubt: boolean;
}

/** A clock's reading is held as the time that it would be in UTC. */
function whenLocalClockShows(reading: number): number {
  return Date.parse(new Date(reading).toISOString().slice(0, -1));
}

function offsetAt(time: number): number {
  return -new Date(time).getTimezoneOffset() * MINUTE;
}

function isShownOnce(reading: number): boolean {
  const offsets = new Set([offsetAt(reading - DAY), offsetAt(reading + DAY)]);
  return [...offsets].filter((offset) => offsetAt(reading - offset) === offset).length === 1;
}

/** From midnight to midnight, so a day on which the clocks change has 23 or 25 hours. */
function calendarInterval(firstDay: string, unit: 'year' | 'month' | 'day'): Interval {
  const start = new Date(firstDay);
  const end = new Date(start);
  if (unit === 'year') end.setUTCFullYear(start.getUTCFullYear() + 1);
  else if (unit === 'month') end.setUTCMonth(start.getUTCMonth() + 1);
  else end.setUTCDate(start.getUTCDate() + 1);
  return fromUpTo(whenLocalClockShows(start.getTime()), whenLocalClockShows(end.getTime()));
}

function readDate(text: string): WrittenDate | undefined {
  const [, year, month, day, clock, second, fraction = '', zone] = DATE_TIME.exec(text) ?? [];
  const date = `${year ?? ''}-${month ?? '01'}-${day ?? '01'}`;
  // Date knows no leap second.
  const dateTime = `${date}T${clock ?? '00:00'}:${second === '60' ? '59' : (second ?? '00')}`;
  if (!isInstant(dateTime + (zone ?? 'Z'))) return undefined;
  if (clock === undefined) {
    const unit = month === undefined ? 'year' : day === undefined ? 'month' : 'day';
    return { interval: calendarInterval(date, unit), isInDoubt: false };
  }
  const start = new Exact(`0.${fraction}0`).times(1000).plus(Date.parse(dateTime + (zone ?? '')));
  const length = second === undefined ? MINUTE : `1e${3 - fraction.length}`;
  return {
    interval: fromUpTo(start, start.plus(length)),
    isInDoubt: zone === undefined && !isShownOnce(Date.parse(`${dateTime}Z`)),
  };
}

function ofPrimitive(value: unknown): Interval | undefined {
  return typeof value === 'string' ? readDate(value)?.interval : undefined;
}

/** An end that is absent is open. One that cannot be read is not, since that would match more. */
function ofPeriod({ start, end }: JsonObject): Interval | undefined {
  if (start === undefined && end === undefined) return undefined;
  const sideOf = (value: unknown): Interval | undefined => (value === undefined ? EVERYTHING : ofPrimitive(value));
  return between(sideOf(start), sideOf(end));
}

/** Only the outer limits of a schedule count. */
function ofTiming({ event = [], repeat }: JsonObject): Interval | undefined {
  const { boundsPeriod } = objectOf(repeat);
  const events = listOf(event).filter((each) => each !== null);
  const parts = [...events.map(ofPrimitive), ...(boundsPeriod === undefined ? [] : [ofPeriod(objectOf(boundsPeriod))])];
  return parts.length > 0 && parts.every((part) => part !== undefined) ? parts.reduce(hull) : undefined;
}

/** Of a date, dateTime, instant, Period or Timing. Nothing for what cannot be read, which no prefix then matches. */
export function dateIn(value: unknown): Interval | undefined {
  return isObject(value) ? (ofPeriod(value) ?? ofTiming(value)) : ofPrimitive(value);
}

/** R4's advice for `ap`: a tenth of the time between the date and now. */
function roughly(interval: Interval): Interval {
  const now = new Exact(Date.now());
  const gap = Exact.max(0, interval.low.value.minus(now), now.minus(interval.high.value));
  return widened(interval, gap.dividedBy(10));
}

export function wantedDate(value: string): (found: Interval) => boolean {
  // A + that was not encoded arrives as a space.
  const { prefix, rest } = splitPrefix(wantedText(value).replace(/ (?=\d\d:\d\d$)/, '+'));
  const date = readDate(rest);
  if (!date) {
    throw new QueryError(
      'A date must exist, and is written as 2026, 2026-12, 2026-12-01 or 2026-12-01T14:02:00+01:00, after a prefix such as ge if you need one.',
    );
  }
  if (date.isInDoubt) {
    throw new QueryError('The change of the clocks skips or repeats this time, so add its zone, such as +01:00.');
  }
  return (found) => RELATIONS[prefix](prefix === 'ap' ? roughly(date.interval) : date.interval, found);
}
