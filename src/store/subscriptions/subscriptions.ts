import { z } from 'zod';
import type { Connection } from '../redis/connection.js';
import { tenantKey } from '../keys.js';
import { script } from '../redis/script.js';
import type { Sealer } from '../sealing/sealer.js';
import {
  type Definition,
  fieldsOf,
  openDefinition,
  ownerExpiry,
  readState,
  sealDefinition,
  type State,
  type StatePatch,
  type Subscription,
  type SubscriptionKey,
} from './subscription.js';
import type { Wakeups } from '../schedule/wakeups.js';

const CREATE = script(import.meta.url, 'create.lua');
const UPDATE = script(import.meta.url, 'update.lua');
const DELETE = script(import.meta.url, 'delete.lua');
const READ = script(import.meta.url, 'read.lua');
const READ_ROSTER = script(import.meta.url, 'read-roster.lua');

/** Subscriptions read by one script: few enough that deliveries are not kept waiting. */
const READ_STEP = 200;

const readReply = z.array(
  z.tuple([z.array(z.string()), z.number(), z.number(), z.number(), z.number(), z.number(), z.number()]),
);
const rosterReply = z.tuple([z.number(), z.number(), z.array(z.string())]);

export interface SubscriptionDetail extends Subscription {
  /** When the oldest undelivered event happened, or 0. */
  oldestEventAt: number;
  deadLetters: number;
  firstDeadLetterAt: number;
  /** The number of the event that is next in line, or 0. */
  nextNumber: number;
}

export interface SubscriptionUpdate {
  patch: StatePatch;
  definition?: Definition;
  /** The number of the event that is next in line, to make it a dead letter. */
  setAside?: number;
}

export class Subscriptions {
  constructor(
    private readonly connection: Connection,
    private readonly sealer: Sealer,
    private readonly wakeups: Wakeups,
  ) {}

  /** Returns false if the tenant has reached the limit. */
  async create(key: SubscriptionKey, state: State, definition: Definition, limit: number): Promise<boolean> {
    const now = Date.now();
    const fields = { ...state, first: 1, sealed: sealDefinition(this.sealer, key, definition) };
    const created = (await this.connection.runDurably(CREATE, key.tenant, { now, id: key.id, fields, limit })) === 1;
    if (created) this.wakeups.wake([{ ...key, due: now }]);
    return created;
  }

  /** Returns false if the subscription has changed since it was read. */
  async update(read: Subscription, { patch, definition, setAside }: SubscriptionUpdate): Promise<boolean> {
    const { tenant, id, revision } = read;
    const now = Date.now();
    const fields = { ...patch, sealed: definition && sealDefinition(this.sealer, read, definition) };
    const reply = await this.connection.runDurably(UPDATE, tenant, { now, id, revision, fields, setAside });
    if (reply === 'wake') this.wakeups.wake([{ tenant, id, due: now }]);
    return reply !== 'stale';
  }

  /** With a version, returns false if the subscription is at another. */
  async delete({ tenant, id }: SubscriptionKey, version: number | undefined): Promise<boolean> {
    return (await this.connection.runDurably(DELETE, tenant, { now: Date.now(), id, version })) === 1;
  }

  /** Also answers for a deleted subscription, while its tombstone is kept. */
  async ownerOf({ tenant, id }: SubscriptionKey): Promise<string | undefined> {
    return (
      (await this.connection.call((redis) => redis.hget(tenantKey(tenant, 'subscription', id), 'owner'))) ?? undefined
    );
  }

  /** In the order of their creation. */
  async ids(tenant: string, owner?: string): Promise<string[]> {
    const key = owner === undefined ? tenantKey(tenant, 'subscriptions') : tenantKey(tenant, 'owned', owner);
    return (await this.connection.call((redis) => redis.smembers(key))).sort();
  }

  async read({ tenant, id }: SubscriptionKey): Promise<SubscriptionDetail | undefined> {
    for await (const subscription of this.each(tenant, [id])) return subscription;
    return undefined;
  }

  /** Those of the ids that exist, read in steps. */
  async *each(tenant: string, ids: string[]): AsyncGenerator<SubscriptionDetail> {
    for (let start = 0; start < ids.length; start += READ_STEP) {
      const step = ids.slice(start, start + READ_STEP);
      const rows = readReply.parse(await this.connection.run(READ, tenant, { ids: step }));
      for (const [
        index,
        [flat, count, ownerUntil, oldestEventAt, deadLetters, firstDeadLetterAt, firstResend],
      ] of rows.entries()) {
        const key = { tenant, id: step[index] ?? '' };
        const fields = fieldsOf(flat);
        if (fields.sealed === undefined) continue;
        const definition = openDefinition(this.sealer, key, fields.sealed);
        const ownerValidUntil = ownerExpiry(ownerUntil);
        const state = readState(fields);
        const nextNumber = firstResend || (state.cursor < count ? state.cursor + 1 : 0);
        yield {
          ...key,
          ...state,
          definition,
          count,
          ownerValidUntil,
          oldestEventAt,
          deadLetters,
          firstDeadLetterAt,
          nextNumber,
        };
      }
    }
  }

  /** The subscriptions written or deleted since a version of the roster; all of them, if that is too long ago. */
  async changedSince(tenant: string, since: number): Promise<{ version: number; complete: boolean; ids: string[] }> {
    const [version, complete, ids] = rosterReply.parse(await this.connection.run(READ_ROSTER, tenant, { since }));
    return { version, complete: complete === 1, ids };
  }
}
