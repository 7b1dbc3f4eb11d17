import { z } from 'zod';
import { Batcher } from '../redis/batcher.js';
import type { Connection } from '../redis/connection.js';
import { script } from '../redis/script.js';
import type { Sealer } from '../sealing/sealer.js';
import {
  fieldsOf,
  openDefinition,
  ownerExpiry,
  readState,
  type StatePatch,
  type Subscription,
  type SubscriptionKey,
} from '../subscriptions/subscription.js';
import type { Wakeups } from './wakeups.js';

const CLAIM = script(import.meta.url, 'claim.lua');
const RENEW = script(import.meta.url, 'renew.lua');
const RECORD = script(import.meta.url, 'record.lua');

/** How long a dead worker's subscriptions wait before another takes them. */
export const LEASE_MS = 10_000;

const waitingReply = z
  .union([z.tuple([z.number(), z.string(), z.number()]), z.tuple([])])
  .transform((reply) =>
    reply.length === 0 ? undefined : { number: reply[0], eventId: reply[1], resent: reply[2] === 1 },
  );
const claimReply = z.tuple([z.array(z.string()), z.number(), z.number(), waitingReply]).nullable();
const stepReply = z.union([waitingReply, z.number(), z.enum(['lost', 'stale'])]);
const recordReply = z.array(stepReply);

export interface Lease extends SubscriptionKey {
  holder: string;
}

/** The event that is next in line. */
export interface WaitingEvent {
  number: number;
  eventId: string;
  resent: boolean;
}

/** A subscription as the holder of its lease sees it. */
export interface Work {
  subscription: Subscription;
  waiting: WaitingEvent | undefined;
}

export interface Progress {
  patch: StatePatch;
  settled?: WaitingEvent & { dead: boolean };
}

/** When the subscription is next due (infinite for never). Where there is no time, the turn goes on. */
export interface Release {
  ifIdle: number | undefined;
  ifWaiting: number | undefined;
}

function storedTime(due: number | undefined): number | undefined {
  return due === Infinity ? 0 : due;
}

/** A worker's fenced access to a subscription. Each call may be repeated if its answer was lost. */
export class Leases {
  private readonly recorders = new Map<string, Batcher<object, z.output<typeof stepReply>>>();

  constructor(
    private readonly connection: Connection,
    private readonly sealer: Sealer,
    private readonly wakeups: Wakeups,
  ) {}

  async claim({ tenant, id, holder }: Lease): Promise<Work | undefined> {
    const args = { now: Date.now(), id, lease: holder, leaseMs: LEASE_MS };
    const reply = claimReply.parse(await this.connection.runDurably(CLAIM, tenant, args));
    if (!reply) return undefined;
    const [flat, count, ownerUntil, waiting] = reply;
    const fields = fieldsOf(flat);
    const definition = openDefinition(this.sealer, { tenant, id }, fields.sealed ?? '');
    return {
      subscription: { tenant, id, ...readState(fields), definition, count, ownerValidUntil: ownerExpiry(ownerUntil) },
      waiting,
    };
  }

  async renew({ tenant, id, holder }: Lease): Promise<'lost' | 'idle' | 'waiting'> {
    const args = { now: Date.now(), id, lease: holder, leaseMs: LEASE_MS };
    const reply = waitingReply.nullable().parse(await this.connection.runDurably(RENEW, tenant, args));
    if (reply === null) return 'lost';
    return reply ? 'waiting' : 'idle';
  }

  /**
   * `after` is the subscription with the progress applied. Returns the work that follows, `stale` if the
   * subscription has changed meanwhile, or nothing if the turn is over.
   */
  async record(
    lease: Lease,
    after: Subscription,
    progress: Progress,
    release: Release,
  ): Promise<Work | 'stale' | undefined> {
    const { tenant, id, revision } = after;
    // A subscriber's PUT decides by the status that it read, and must notice if that has changed.
    const bump = progress.patch.status && { revision: revision + 1 };
    const fields = bump ? { ...progress.patch, ...bump } : progress.patch;
    const reply = await this.recorderOf(tenant).submit({
      id,
      lease: lease.holder,
      revision,
      fields,
      settled: progress.settled,
      dueIfIdle: storedTime(release.ifIdle),
      dueIfWaiting: storedTime(release.ifWaiting),
    });
    if (typeof reply === 'string') return reply === 'stale' ? reply : undefined;
    if (typeof reply !== 'number') return { subscription: bump ? { ...after, ...bump } : after, waiting: reply };
    if (reply > 0) this.wakeups.wake([{ tenant, id, due: reply }]);
    return undefined;
  }

  private recorderOf(tenant: string): Batcher<object, z.output<typeof stepReply>> {
    const recorder =
      this.recorders.get(tenant) ??
      new Batcher(async (steps: object[]) =>
        recordReply.parse(await this.connection.runDurably(RECORD, tenant, { now: Date.now(), steps })),
      );
    this.recorders.set(tenant, recorder);
    return recorder;
  }
}
