// Reads the two instants with which a request bounds a span of time.
import { unreadable } from '../fhir/outcome.js';
import { isInstant } from '../fhir/primitives.js';
import type { Span } from '../fhir/instant.js';

const EXAMPLES = 'such as 2026-12-01T14:02:00+01:00 or 2026-12-01T13:02:00Z';

export function instantIn(query: URLSearchParams, name: string): number | undefined {
  // A + that was not encoded arrives as a space.
  const text = query
    .get(name)
    ?.trim()
    .replace(/ (?=\d\d:\d\d$)/, '+');
  if (text === undefined) return undefined;
  if (isInstant(`${text}Z`)) throw unreadable(`${name} needs a time zone, ${EXAMPLES}.`);
  if (!isInstant(text))
    throw unreadable(`${name} must be an instant that exists, with seconds and a time zone, ${EXAMPLES}.`);
  query.set(name, text);
  // The clock has no leap second, and Date does not read one.
  return Date.parse(text.replace(/:60(\.\d+)?(?=[Z+-])/, ':59.999'));
}

/** Undefined if neither is given. The query is left with each in its proper spelling, for the links of an answer. */
export function spanIn(query: URLSearchParams, sinceName: string, untilName: string): Span | undefined {
  if (!query.has(sinceName) && !query.has(untilName)) return undefined;
  const span = { since: instantIn(query, sinceName) ?? -Infinity, until: instantIn(query, untilName) ?? Infinity };
  if (span.since > span.until) throw unreadable(`${sinceName} is later than ${untilName}.`);
  return span;
}
