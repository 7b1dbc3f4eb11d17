// A subscription together with the figures of its log, as owners and operators are shown it.
import { z } from 'zod';
import { named } from '../../redis/reply.js';
import { NOT_DUE } from '../schedule/due.js';
import type { Cipher } from '../encryption/cipher.js';
import { assemble, describedFields, redriveReply, type Subscription, waitingEvent } from './subscription.js';

export interface DeadLetters {
  count: number;
  /** The lowest few. */
  numbers: number[];
  /** When the first of them happened, or 0. */
  firstAt: number;
  /** How many an operator has set aside, and how many were offered again for their whole window. */
  setAside: number;
  givenUp: number;
  /** When the next of the others is due, or `NOT_DUE`. */
  nextAt: number;
}

export interface SubscriptionDetail extends Subscription {
  /** When the oldest undelivered event happened, or 0. */
  oldestEventAt: number;
  /** The number of the event that is next in line, or 0. */
  nextNumber: number;
  /** Delivered events that somebody has asked to have sent again. */
  resends: number;
  /** When a worker will next look at it. */
  dueAt: number;
  deadLetters: DeadLetters;
}

const count = z.number().default(0);

/** One subscription, as read.lua answers. */
export const detailReply = named({
  ...describedFields,
  id: z.string(),
  dueInMs: z.number().default(NOT_DUE),
  waiting: waitingEvent.optional(),
  redrive: redriveReply.optional(),
  oldestEventAt: z.number().default(0),
  resends: count,
  deadLetters: count,
  rejected: count,
  redrives: count,
  firstDeadLetterAt: z.number().default(0),
  deadLetterNumbers: z.array(z.number()).default([]),
});

export function assembleDetail(
  cipher: Cipher,
  tenant: string,
  reply: z.output<typeof detailReply>,
): SubscriptionDetail {
  const { id, dueInMs, waiting, redrive, oldestEventAt, deadLetters } = reply;
  const rejected = Math.min(reply.rejected, deadLetters);
  return {
    ...assemble(cipher, { tenant, id }, reply),
    oldestEventAt,
    nextNumber: waiting?.number ?? 0,
    resends: reply.resends,
    dueAt: Date.now() + dueInMs,
    deadLetters: {
      count: deadLetters,
      numbers: reply.deadLetterNumbers,
      firstAt: reply.firstDeadLetterAt,
      setAside: deadLetters - rejected,
      givenUp: Math.max(0, rejected - reply.redrives),
      nextAt: redrive?.at ?? NOT_DUE,
    },
  };
}

/** For one that has just been created, and is due for its handshake. */
export function withEmptyLog(subscription: Subscription): SubscriptionDetail {
  const deadLetters = { count: 0, numbers: [], firstAt: 0, setAside: 0, givenUp: 0, nextAt: NOT_DUE };
  return { ...subscription, oldestEventAt: 0, nextNumber: 0, resends: 0, dueAt: Date.now(), deadLetters };
}
