import { onTestFinished, vi } from 'vitest';

/** Returns a function that moves this process's monotonic clock on, until the test ends. */
export function movableClock() {
  const now = performance.now.bind(performance);
  let ahead = 0;
  const clock = vi.spyOn(performance, 'now').mockImplementation(() => now() + ahead);
  onTestFinished(() => clock.mockRestore());
  return (minutes) => (ahead += minutes * 60_000);
}
