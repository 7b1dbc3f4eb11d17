// Reads, resends and trims what the commit has appended to the subscriptions' logs.
import { z } from 'zod';
import { MIB } from '../../fhir/limits.js';
import type { Ref } from '../../fhir/reference.js';
import type { Connection } from '../../redis/connection.js';
import { decodeEvent, type Snapshot } from './snapshot.js';
import { tenantKey } from '../../redis/keys.js';
import { flag, named } from '../../redis/reply.js';
import { script } from '../../redis/script.js';
import type { Cipher } from '../encryption/cipher.js';
import type { SubscriptionKey } from '../subscriptions/subscription.js';
import type { Wakeups } from '../schedule/wakeups.js';

const READ = script(import.meta.url, 'read.lua');
const TIMES = script(import.meta.url, 'times.lua');
const FIND_CARRIER = script(import.meta.url, 'find-carrier.lua');
const COUNT_EXPIRED = script(import.meta.url, 'count-expired.lua');
const RESEND = script(import.meta.url, 'resend.lua');
const TRIM = script(import.meta.url, 'trim.lua');
const TRIM_REDELIVERED = script(import.meta.url, 'trim-redelivered.lua');

/** Entries that one script handles: about a millisecond of Redis's time. */
const STEP = 250;
const LOGS_PER_STEP = 20;

/** A read stops after the event that takes it past this. */
export const MAX_READ_BYTES = 4 * MIB;

const readReply = z.array(
  named({ number: z.number(), eventId: z.string(), sealed: z.string().optional(), at: z.number().default(0) }),
);
const timesReply = z.array(
  named({ number: z.number(), eventId: z.string(), at: z.number().optional(), sealed: z.string().default('') }),
);
const carrierReply = z.array(named({ id: z.string(), number: z.number().optional(), further: flag }));
const resendReply = named({
  queued: z.number(),
  erased: z.array(z.number()).default([]),
  last: z.number().default(0),
  due: z.number().optional(),
});
const expiredReply = named({ expired: z.number() });
const trimReply = named({ found: flag });

export interface NumberedEvent {
  number: number;
  snapshot: Snapshot;
}

export interface EventTime {
  number: number;
  at: number;
}

export interface Resent {
  queued: number;
  /** The numbers of those that cannot be sent again. */
  erased: number[];
}

/** Event numbers, both included. */
export interface Range {
  from: number;
  to: number;
}

/** The highest number that survives the trip through Lua's JSON. */
export const ALL_EVENTS: Range = { from: 1, to: 1e14 };

/** Each subscription's numbered log of events. */
export class Events {
  constructor(
    private readonly connection: Connection,
    private readonly cipher: Cipher,
    private readonly wakeups: Wakeups,
  ) {}

  /** The first events that are kept in the range. Large ones make for fewer than the limit, but never for none. */
  async read({ tenant, id }: SubscriptionKey, range: Range, limit: number): Promise<NumberedEvent[]> {
    const reply = await this.connection.runDurably(READ, tenant, { id, ...range, limit, maxBytes: MAX_READ_BYTES });
    return readReply.parse(reply).map(({ number, eventId, sealed, at }) => ({
      number,
      snapshot:
        sealed === undefined
          ? { id: eventId, timestamp: at, resources: [], isErased: true }
          : this.open(tenant, eventId, sealed),
    }));
  }

  /** A resource as one event carries it, whoever that was sent to. */
  async carriedText(tenant: string, eventId: string, ref: Ref): Promise<string | undefined> {
    const sealed = await this.connection.call((redis) => redis.hget(tenantKey(tenant, 'event', eventId), 'sealed'));
    const resources = sealed === null ? [] : this.open(tenant, eventId, sealed).resources;
    return resources.find((each) => each.ref === ref && each.uuid === undefined)?.text;
  }

  /** When the first events that are kept in the range happened. Only those of format 1 are decrypted for that. */
  async times({ tenant, id }: SubscriptionKey, range: Range): Promise<EventTime[]> {
    const reply = await this.connection.run(TIMES, tenant, { id, ...range, limit: STEP, maxBytes: MAX_READ_BYTES });
    return timesReply.parse(reply).map(({ number, eventId, at, sealed }) => ({
      number,
      at: at ?? this.open(tenant, eventId, sealed).timestamp,
    }));
  }

  /** Whether retention has removed any event of the range. */
  async hasExpired({ tenant, id }: SubscriptionKey, range: Range): Promise<boolean> {
    return expiredReply.parse(await this.connection.run(COUNT_EXPIRED, tenant, { id, ...range })).expired > 0;
  }

  /** For each subscription with a kept event that carried the resource, the number of the latest such event. */
  async carriersOf(tenant: string, ref: Ref, ids: string[]): Promise<Map<string, number>> {
    const carriers = new Map<string, number>();
    for (let start = 0; start < ids.length; start += LOGS_PER_STEP) {
      let open = ids.slice(start, start + LOGS_PER_STEP);
      for (let skip = 0; open.length > 0; skip += STEP) {
        const args = { ref, ids: open, skip, limit: STEP };
        const results = carrierReply.parse(await this.connection.run(FIND_CARRIER, tenant, args));
        for (const { id, number } of results) if (number !== undefined) carriers.set(id, number);
        open = results.filter(({ further }) => further).map(({ id }) => id);
      }
    }
    return carriers;
  }

  /** Queues settled events for another delivery. */
  async resend({ tenant, id }: SubscriptionKey, range: Range, which: 'all' | 'dead-letters'): Promise<Resent> {
    const total: Resent = { queued: 0, erased: [] };
    for (let { from } = range; ;) {
      const args = { id, from, to: range.to, deadOnly: which === 'dead-letters', limit: STEP };
      const { queued, erased, last, due } = resendReply.parse(await this.connection.runDurably(RESEND, tenant, args));
      this.wakeups.wakeChanged({ tenant, id }, due);
      total.queued += queued;
      total.erased.push(...erased);
      if (queued + erased.length < STEP) return total;
      from = last + 1;
    }
  }

  /** The numbers of the first dead letters. */
  async deadLetters({ tenant, id }: SubscriptionKey, limit: number): Promise<number[]> {
    const flat = await this.connection.call((redis) =>
      redis.zrange(tenantKey(tenant, 'dead', id), '0', String(limit - 1), 'WITHSCORES'),
    );
    return flat.filter((_, index) => index % 2 === 1).map(Number);
  }

  /** One step of removing what was delivered or deleted before the given time. Returns whether it found any. */
  async trim(tenant: string, before: number): Promise<boolean> {
    const replies = await Promise.all(
      [TRIM, TRIM_REDELIVERED].map((each) => this.connection.run(each, tenant, { before, limit: STEP })),
    );
    return replies.some((reply) => trimReply.parse(reply).found);
  }

  private open(tenant: string, eventId: string, sealed: string): Snapshot {
    return decodeEvent(eventId, this.cipher.decrypt(sealed, tenantKey(tenant, 'event', eventId)));
  }
}
