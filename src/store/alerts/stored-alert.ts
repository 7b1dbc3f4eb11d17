// An alert and its deliveries, as parts/standing.lua answers.
import { z } from 'zod';
import { flag, named } from '../../redis/reply.js';

const unlessEmpty = z.string().transform((text) => (text === '' ? undefined : text));
const unlessZero = z
  .number()
  .optional()
  .transform((number) => (number === 0 ? undefined : number));

/** As `settle` in line.lua writes it: the fate, a space, and the subscription's error at that time. */
const deadLetterCause = z
  .string()
  .transform((text) => ({ wasSetAside: text.startsWith('set-aside '), text: text.slice(text.indexOf(' ') + 1) }));

export const storedDelivery = named({
  subscription: z.string(),
  /** None once the tombstone of a deleted subscription has expired. */
  owner: z.string().optional(),
  deleted: flag,
  number: unlessZero,
  standing: z.enum(['delivered', 'waiting', 'dead', 'dropped', 'held', 'given-up']),
  deliveredAt: unlessZero,
  /** Of one that is delivered or dead: whether its event is still there, and whether a resend of it waits. */
  isKept: flag,
  isQueued: flag,
  /** Its event is only kept for other subscriptions. */
  isErased: flag,
  /** Of one that was delivered while the endpoint answered oddly, until an operator has acknowledged that. */
  oddAnswer: z.string().optional(),
  /** Of a dead letter. One from format 1 has no cause. */
  cause: deadLetterCause.optional(),
  redriveInMs: z.number().optional(),
});
export type StoredDelivery = z.output<typeof storedDelivery>;

const storedState = z.enum(['delivered', 'pending', 'unmatched', 'refused', 'held', 'given-up']);

export const storedAlert = named({
  id: z.string(),
  at: z.number(),
  ref: z.string(),
  topic: unlessEmpty,
  by: unlessEmpty,
  state: storedState,
  /** Why it waits, if it is refused or held. */
  reason: z.string().optional(),
  deliveries: z.array(storedDelivery),
});
export type StoredAlert = z.output<typeof storedAlert>;
