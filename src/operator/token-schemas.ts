// What /admin answers about tokens. Times are instants in UTC.
// The console is built from this file too, so it imports nothing of the broker's.
import * as z from 'zod/mini';

const tokenSchema = z.object({
  id: z.string(),
  name: z.string(),
  role: z.enum(['subscriber', 'publisher', 'operator']),
  tenant: z.string(),
  createdAt: z.iso.datetime(),
  /** None if it never expires. */
  expiresAt: z.optional(z.iso.datetime()),
  /** In a list: this subscriber has also called with a JWT, so the end of its tokens does not pause its alerts. */
  holderUsesJwt: z.optional(z.literal(true)),
});
export type ListedToken = z.output<typeof tokenSchema>;

/** Oldest first. */
export const tokenListSchema = z.object({ tokens: z.array(tokenSchema) });

export const createdTokenSchema = z.extend(tokenSchema, {
  /** The secret, which no later answer repeats. */
  token: z.string(),
  /** Where its holder reaches the broker, which need not be where the admin did. */
  brokerUrl: z.string(),
});
export type CreatedToken = z.output<typeof createdTokenSchema>;
