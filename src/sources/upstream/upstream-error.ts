// Tells an upstream server's faults from the broker's own.
/** The watched server did not give what was asked. The message is the broker's own, and safe to show. */
export class UpstreamError extends Error {
  constructor(
    message: string,
    readonly status?: number,
    readonly retryAfterMs = 0,
    /** The server would answer a request that selects less. */
    readonly isTooCostly = false,
  ) {
    super(message);
  }
}
