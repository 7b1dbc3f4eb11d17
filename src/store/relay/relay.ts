// Which events an upstream has already sent, and those that some subscriber cannot be given yet.
import { z } from 'zod';
import type { IndexKeys } from '../alerts/index-keys.js';
import { sealEvent } from '../events/sealed-event.js';
import { decodeEvent, encodeEvent, isComplete, type Snapshot } from '../events/snapshot.js';
import { tenantKey } from '../keys.js';
import type { Connection } from '../redis/connection.js';
import { flag, named } from '../redis/reply.js';
import { script } from '../redis/script.js';
import type { Wakeups } from '../schedule/wakeups.js';
import type { Sealer } from '../sealing/sealer.js';

const PLACE = script(import.meta.url, 'place.lua');
const GIVE_UP = script(import.meta.url, 'give-up.lua');
const FORGET = script(import.meta.url, 'forget.lua');

const MARKS_PER_STEP = 250;

/** No try is planned further ahead, so one that seems to be was planned before the clock stepped back. */
export const LONGEST_WAIT_MS = 60_000;

const placeReply = named({
  result: z.enum(['placed', 'held', 'repeat', 'stale']),
  toWake: z.array(z.string()).default([]),
  due: z.number().default(0),
  isUnmatched: flag,
});
const giveUpReply = named({ ref: z.string().optional() });
const forgetReply = named({ found: flag });

const listedHold = z.object({
  id: z.string(),
  /** Of the focus; empty if the upstream named none. */
  ref: z.string(),
  since: z.coerce.number(),
  tries: z.coerce.number(),
  retryAt: z.coerce.number(),
  reason: z.string(),
});
const storedHold = listedHold.extend({ topic: z.string(), waiting: z.string(), sealed: z.string() });

export type HeldEvent = z.output<typeof listedHold>;
export type Placed = z.output<typeof placeReply>['result'];

/** Hashes by which an event is recognised when it comes again. */
export interface Marks {
  /** The event is a repeat if any of these is stored. */
  ofRepeat: string[];
  /** What it leaves, if it is none. */
  left: string[];
}

export interface RelayedEvent {
  topic: string;
  snapshot: Snapshot;
}

export interface Hold extends HeldEvent, RelayedEvent {
  /** The subscriptions that have neither been given it nor been found not to want it. */
  waiting: string[];
}

export interface Placement extends RelayedEvent {
  /** What must still be true: the event is new and the roster current, or nobody else has tried the hold since. */
  fence: { marks: Marks; rosterVersion: number } | { tries: number };
  /** Who has sent it; only on arrival. */
  by?: string;
  /** Whether it stays on record even if nobody wants it. */
  expectsSubscriber: boolean;
  /** They get it now, unless they wait for an earlier one. */
  ready: string[];
  unready: string[];
  /** Whether later events wait behind it, for the unready. */
  keepsPlace: boolean;
  /** Even if nobody waits: somebody has its ids, and may want to read what they name. */
  staysHeld: boolean;
  reason: string;
  retryAt: number;
}

export class Relay {
  constructor(
    private readonly connection: Connection,
    private readonly sealer: Sealer,
    private readonly keys: IndexKeys,
    private readonly wakeups: Wakeups,
  ) {}

  async place(tenant: string, placement: Placement): Promise<{ result: Placed; isUnmatched: boolean }> {
    const { snapshot, topic, by, fence, reason, retryAt, ...audience } = placement;
    const { id } = snapshot;
    // Workers cache an event by its id, so the complete one must not share that with the one that had only ids.
    const event = isComplete(snapshot) ? { ...snapshot, id: `${id}c` } : snapshot;
    const sealed = this.sealer.seal(encodeEvent(snapshot), tenantKey(tenant, 'relay-held', id));
    const reply = await this.keys.runDurably(PLACE, tenant, (terms) => ({
      now: Date.now(),
      id,
      ...fence,
      ...audience,
      event: sealEvent(this.sealer, tenant, event),
      completes: 'tries' in fence && isComplete(snapshot) ? sealEvent(this.sealer, tenant, snapshot) : undefined,
      hold: { sealed, topic, ref: snapshot.resources[0]?.ref ?? '', reason, retryAt },
      alert: { ...terms.ofEvent(snapshot), topic, by },
    }));
    const { result, toWake, due, isUnmatched } = placeReply.parse(reply);
    if (toWake.length > 0) {
      this.wakeups.announce(
        [event],
        toWake.map((subscription) => ({ tenant, id: subscription, due, inMs: 0 })),
      );
    }
    return { result, isUnmatched };
  }

  async isRepeat(tenant: string, { ofRepeat }: Marks): Promise<boolean> {
    const times = await this.connection.call((redis) => redis.zmscore(tenantKey(tenant, 'relayed'), ofRepeat));
    return times.some((time) => time !== null);
  }

  heldCount(tenant: string): Promise<number> {
    return this.connection.call((redis) => redis.zcard(tenantKey(tenant, 'relay-holds')));
  }

  async isHeld(tenant: string, id: string): Promise<boolean> {
    return (await this.connection.call((redis) => redis.exists(tenantKey(tenant, 'relay-held', id)))) === 1;
  }

  /** In the order of their arrival. */
  async listHeld(tenant: string, limit: number): Promise<HeldEvent[]> {
    const rows = await this.connection.call(async (redis) => {
      const ids = await redis.zrange(tenantKey(tenant, 'relay-holds'), '0', String(limit - 1));
      return Promise.all(
        ids.map(async (id) => {
          const key = tenantKey(tenant, 'relay-held', id);
          const [ref, since, tries, retryAt, reason] = await redis.hmget(
            key,
            'ref',
            'since',
            'tries',
            'retryAt',
            'reason',
          );
          return { id, ref, since, tries, retryAt, reason };
        }),
      );
    });
    return rows.filter(({ since }) => since !== null).map((row) => listedHold.parse(row));
  }

  /** Some of the holds whose next try has come. */
  async due(tenant: string, limit: number): Promise<Hold[]> {
    const key = tenantKey(tenant, 'relay-due');
    const now = Date.now();
    const rows = await this.connection.call(async (redis) => {
      const ids = await Promise.all([
        redis.zrangebyscore(key, '-inf', now, 'LIMIT', 0, limit),
        redis.zrangebyscore(key, now + 2 * LONGEST_WAIT_MS, '+inf', 'LIMIT', 0, limit),
      ]);
      return Promise.all(
        ids.flat().map(async (id) => ({ id, ...(await redis.hgetall(tenantKey(tenant, 'relay-held', id))) })),
      );
    });
    return rows
      .filter((row) => 'sealed' in row)
      .map((row) => {
        const { sealed, waiting, ...hold } = storedHold.parse(row);
        const snapshot = decodeEvent(hold.id, this.sealer.open(sealed, tenantKey(tenant, 'relay-held', hold.id)));
        return { ...hold, snapshot, waiting: waiting.match(/\S+/g) ?? [] };
      });
  }

  /** Returns the `ref` of what was held, or nothing if there is no such hold. */
  async giveUp(tenant: string, id: string): Promise<string | undefined> {
    return giveUpReply.parse(await this.connection.runDurably(GIVE_UP, tenant, { id })).ref;
  }

  /** One step of forgetting the events that arrived before the given time. Returns whether it found any. */
  async forget(tenant: string, before: number): Promise<boolean> {
    return forgetReply.parse(await this.connection.run(FORGET, tenant, { before, limit: MARKS_PER_STEP })).found;
  }
}
