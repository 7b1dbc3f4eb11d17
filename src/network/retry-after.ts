// Reads how long another server asks us to wait, within bounds that keep it from stalling us.
const MAX_RETRY_AFTER_MS = 3_600_000;

/** A Retry-After header in seconds or as a date, up to an hour. "At once" counts as none, since it would make a busy loop. */
export function retryAfterMs(header: string | undefined, now: number): number | undefined {
  const text = header?.trim() ?? '';
  const asked = /^[A-Z][a-z]{2}/.test(text) ? Date.parse(text) - now : Number(text) * 1000;
  return asked > 0 ? Math.min(Math.round(asked), MAX_RETRY_AFTER_MS) : undefined;
}
