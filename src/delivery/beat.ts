// One timer for many listeners, so that what they do on it can share a round trip.
/** It runs only while somebody listens. */
export class Beat {
  private readonly listeners = new Set<() => void>();
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly periodMs: number) {}

  /** Returns how to stop listening. */
  listen(listener: () => void): () => void {
    this.listeners.add(listener);
    this.timer ??= setInterval(() => this.strike(), this.periodMs);
    return () => void this.listeners.delete(listener);
  }

  private strike(): void {
    for (const listener of this.listeners) listener();
    if (this.listeners.size > 0) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }
}
