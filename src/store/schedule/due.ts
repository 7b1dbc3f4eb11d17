// When a worker should next look at a subscription. docs/scheduling.md says what that means beside its lease.

/** The one way to say "not until something changes". As the latest of all times, it needs no special case in a minimum. */
export const NOT_DUE = Infinity;

/** JSON has no infinity, so a span goes to a script as text, which Lua reads back as the same number. */
export function spanAsText(ms: number): string {
  return String(ms);
}
