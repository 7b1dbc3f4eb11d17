// What /admin answers, as the console and the command line read it. Times are milliseconds since 1970.
// The console is built from this file too, so it imports nothing of the broker's.
import * as z from 'zod/mini';

const time = z.number();

export const watcherSchema = z.object({
  /** None if this tenant is not watched. */
  source: z.optional(z.string()),
  caughtUpAt: z.optional(time),
  error: z.optional(z.string()),
  types: z.array(
    z.object({
      type: z.string(),
      mode: z.enum(['history', 'search']),
      newestChangeAt: time,
      /** Only while the baseline is being taken. */
      baselineCount: z.optional(z.number()),
    }),
  ),
  heldCount: z.number(),
  held: z.array(z.object({ ref: z.string(), since: time, tries: z.number(), retryAt: time, reason: z.string() })),
});
export type WatcherReport = z.output<typeof watcherSchema>;
