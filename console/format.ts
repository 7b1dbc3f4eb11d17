// Times, spans and counts in the words that the pages use.
import type { AttemptEntry } from '../src/operator/schemas.js';

const UNITS = [
  ['d', 86_400_000],
  ['h', 3_600_000],
  ['min', 60_000],
  ['s', 1000],
] as const;

export function span(milliseconds: number): string {
  const [unit, size] = UNITS.find(([, length]) => milliseconds >= length) ?? ['ms', 1];
  return `${Number((milliseconds / size).toFixed(milliseconds < 10 * size ? 1 : 0))} ${unit}`;
}

export function relative(time: number): string {
  const difference = Math.round((Date.now() - time) / 1000) * 1000;
  if (difference === 0) return 'now';
  return difference > 0 ? `${span(difference)} ago` : `in ${span(-difference)}`;
}

export function counted(count: number, noun: string): string {
  return `${count.toLocaleString('en')} ${noun}${count === 1 ? '' : 's'}`;
}

/** An event's number, which must not read as a count. */
export function numbered(number: number): string {
  return `no. ${number}`;
}

export function capitalised(text: string): string {
  return text.charAt(0).toUpperCase() + text.slice(1);
}

const CLOCK = new Intl.DateTimeFormat('en-GB', {
  day: 'numeric',
  month: 'short',
  year: 'numeric',
  hour: '2-digit',
  minute: '2-digit',
  second: '2-digit',
  timeZoneName: 'short',
});

/** To the second, in the browser's time zone, which it names. */
export function clockTime(time: number): string {
  return CLOCK.format(time);
}

/** The broker's sentences are written for FHIR clients too: their times are in UTC. */
export function inLocalTime(sentences: string): string {
  return sentences.replace(/\d{4}-\d\d-\d\dT[\d:]{8}\.\d{3}Z/g, (instant) => clockTime(Date.parse(instant)));
}

/** An attempt of release 0.1 has its reason in a word, but no sentence. */
export function whyFailed(attempt: Pick<AttemptEntry, 'cause' | 'reason' | 'status' | 'deadLetter'>): string {
  const { cause, reason, status, deadLetter } = attempt;
  const why = cause ?? `${[reason, status && `HTTP ${status}`].filter(Boolean).join(', ')}.`;
  return deadLetter ? `${why} This made it a dead letter.` : why;
}
