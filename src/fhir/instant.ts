// Writes times in FHIR's form, fast enough for every delivery and log line, and holds them against a span.
let lastSecond = NaN;
let lastPrefix = '';

/** As `toISOString`, which is slow enough to show in a profile of deliveries. */
export function instant(time: number): string {
  const second = Math.floor(time / 1000);
  if (second !== lastSecond) {
    lastSecond = second;
    lastPrefix = new Date(time).toISOString().slice(0, -'000Z'.length);
  }
  return `${lastPrefix}${String(time % 1000).padStart(3, '0')}Z`;
}

/** Milliseconds since 1970, both included. An open end is infinite. */
export interface Span {
  since: number;
  until: number;
}

export function isWithin({ since, until }: Span, time: number): boolean {
  return since <= time && time <= until;
}
