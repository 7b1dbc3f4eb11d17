// A worker's fenced access to one subscription: claim it, keep it, record each step, and let it go.
import { z } from 'zod';
import { Batcher } from '../../redis/batcher.js';
import type { Connection } from '../../redis/connection.js';
import { fromJson, named } from '../../redis/reply.js';
import { type Script, script } from '../../redis/script.js';
import { StoreUnavailable } from '../../redis/unavailable.js';
import type { Cipher } from '../encryption/cipher.js';
import { filterHashOf } from '../subscriptions/filter-hash.js';
import {
  assemble,
  describedFields,
  type Redrive,
  redriveReply,
  type StatePatch,
  type Subscription,
  type SubscriptionKey,
  type WaitingEvent,
  waitingEvent,
} from '../subscriptions/subscription.js';
import { spanAsText } from './due.js';
import type { Wakeups } from './wakeups.js';

const CLAIM = script(import.meta.url, 'claim.lua');
const RENEW = script(import.meta.url, 'renew.lua');
const RECORD = script(import.meta.url, 'record.lua');

/** A lease that is not renewed ends after this long. Its holder then has notice, before another worker may take it. */
export const LEASE_MS = 7000;
export const NOTICE_MS = 3000;

/** How long after its last renewal a dead worker's subscription can be taken. */
export const TAKEOVER_MS = LEASE_MS + NOTICE_MS;

// The two that every delivery reads are compiled.
const claimReply = z.compile(
  named({
    ...describedFields,
    waiting: waitingEvent.optional(),
    redrive: redriveReply.optional(),
  }).nullable(),
);
const renewReply = z.object({ held: z.boolean(), eventWaits: z.boolean() });
const stepReply = z.compile(
  named({
    outcome: z.enum(['lost', 'stale', 'goes-on', 'released']),
    waiting: waitingEvent.optional(),
    redrive: redriveReply.optional(),
    due: z.number().optional(),
  }),
);
const replies = z.array(z.unknown());

export interface Lease extends SubscriptionKey {
  /** Names one turn of one worker. */
  holder: string;
}

/** A subscription as the holder of its lease sees it. */
export interface Work {
  subscription: Subscription;
  waiting: WaitingEvent | undefined;
  redrive: Redrive | undefined;
}

/** What has become of an event. For a dead letter, `redriveInMs` is `NOT_DUE` if it is given up. */
export type Settled = WaitingEvent &
  ({ fate: 'delivered' } | { fate: 'dead'; offersMade: number; redriveInMs: number });

/** What a step has changed. */
export interface Progress {
  patch: StatePatch;
  settled?: Settled;
  /** Every dead letter that no operator set aside is to be offered again at once. */
  redrivesAll?: boolean;
  /** None is to be offered for this long. */
  noRedriveForMs?: number;
}

/** After a record the turn goes on, or else the lease is released and the subscription is due this much later. */
export type Sequel = 'go-on' | { dueInMs: number };

/** Whether an event waits is known only inside Redis, so a record brings a sequel for either case. */
export interface Sequels {
  ifIdle: Sequel;
  ifWaiting: Sequel;
}

export type Recorded = Work | 'stale' | 'released' | 'lost';

function sequelAsText(sequel: Sequel): string {
  return sequel === 'go-on' ? sequel : spanAsText(sequel.dueInMs);
}

/** Each call may be repeated if its answer was lost. */
export class Leases {
  private readonly sendClaim = this.batched(CLAIM, () => ({ host: this.host, leaseMs: LEASE_MS, noticeMs: NOTICE_MS }));
  private readonly sendRenewal = this.batched(RENEW, () => ({ leaseMs: LEASE_MS }));
  private readonly sendRecord = this.batched(RECORD, () => ({ now: Date.now() }));

  constructor(
    private readonly connection: Connection,
    private readonly cipher: Cipher,
    private readonly wakeups: Wakeups,
    /** This process, as bindings name it. */
    private readonly host: string,
  ) {}

  async claim(lease: Lease): Promise<Work | undefined> {
    const { tenant, id, holder } = lease;
    const reply = claimReply.parse(await this.sendClaim(tenant, { id, holder }));
    return reply
      ? { subscription: assemble(this.cipher, lease, reply), waiting: reply.waiting, redrive: reply.redrive }
      : undefined;
  }

  async renew({ tenant, id, holder }: Lease): Promise<{ held: boolean; eventWaits: boolean }> {
    return renewReply.parse(await this.sendRenewal(tenant, { id, holder }));
  }

  /**
   * `after` is the subscription with the progress applied. Returns the work that follows, `stale` if the
   * subscription has changed meanwhile, `released` if the turn is over, or `lost` if it was over before this could be recorded.
   */
  async record(
    { holder }: Lease,
    after: Subscription,
    { patch, settled, redrivesAll, noRedriveForMs }: Progress,
    { ifIdle, ifWaiting }: Sequels,
  ): Promise<Recorded> {
    const { tenant, id, revision } = after;
    // A subscriber's PUT decides by the status that it read, and must notice if that has changed.
    const bump = patch.status && { revision: revision + 1 };
    // It may have been stored without, and matters to one that falls behind.
    const filterHash = patch.failures ? { kin: filterHashOf(this.cipher, tenant, after.definition) } : undefined;
    const reply = await this.sendRecord(tenant, {
      id,
      holder,
      revision,
      fields: (bump ?? filterHash) ? { ...patch, ...bump, ...filterHash } : patch,
      settled: settled?.fate === 'dead' ? { ...settled, redriveInMs: spanAsText(settled.redriveInMs) } : settled,
      redrivesAll,
      noRedriveForMs,
      ifIdle: sequelAsText(ifIdle),
      ifWaiting: sequelAsText(ifWaiting),
    });
    const { outcome, waiting, redrive, due } = stepReply.parse(reply);
    if (outcome === 'goes-on') return { subscription: bump ? { ...after, ...bump } : after, waiting, redrive };
    const sequel = waiting ? ifWaiting : ifIdle;
    if (due !== undefined && sequel !== 'go-on') this.wakeups.addJobs([{ tenant, id, due, inMs: sequel.dueInMs }]);
    return outcome;
  }

  /** Returns what hands one item to a script that takes a list of them, and gives the answer to that item. */
  private batched(takingItems: Script, args: () => object): (tenant: string, item: object) => Promise<unknown> {
    const batchers = new Map<string, Batcher<object, unknown>>();
    return async (tenant, item) => {
      const batcher =
        batchers.get(tenant) ??
        new Batcher(async (items: object[]) => {
          const reply = await this.connection.runDurably(takingItems, tenant, { ...args(), items });
          return replies.parse(typeof reply === 'string' ? fromJson(reply) : reply);
        });
      batchers.set(tenant, batcher);
      const answer = await batcher.submit(item);
      // As parts/batch.lua reports one item's error.
      if (typeof answer === 'string') throw new StoreUnavailable(answer);
      return answer;
    };
  }
}
