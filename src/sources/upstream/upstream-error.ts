/** The watched server did not give what was asked. The message is the broker's own, and safe to show. */
export class UpstreamError extends Error {
  constructor(
    message: string,
    readonly status?: number,
    readonly retryAfterMs = 0,
  ) {
    super(message);
  }
}
