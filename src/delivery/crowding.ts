// Spreads the retries of endpoints that have failed together, since hundreds of new connections at once delay everybody.
/** Each failure puts the following ones' retries off by this much, which passing time takes back: 50 a second. */
const GAP_MS = 20;

/** A few failures are no crowd. */
const FREE_MS = 20 * GAP_MS;
const MAX_EXTRA_MS = 10_000;

export class Crowding {
  private clearAt = 0;

  /** Counts a failure, and returns how much longer its retry should wait. `now` is of a clock that never steps. */
  afterFailure(now: number): number {
    const queuedMs = Math.min(Math.max(0, this.clearAt - now), FREE_MS + MAX_EXTRA_MS);
    this.clearAt = now + queuedMs + GAP_MS;
    return Math.round(Math.max(0, queuedMs - FREE_MS));
  }
}
