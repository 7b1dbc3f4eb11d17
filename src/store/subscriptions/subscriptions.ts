// Creates, changes, deletes and reads subscriptions on behalf of their owners and operators.
import { z } from 'zod';
import { paced } from '../../fhir/pacing.js';
import type { IndexKeys } from '../alerts/index-keys.js';
import { type NewEvent, encryptEvent } from '../events/stored-event.js';
import type { Connection } from '../../redis/connection.js';
import { tenantKey } from '../../redis/keys.js';
import { flag, named } from '../../redis/reply.js';
import { membersOf } from '../../redis/scan.js';
import { type Script, script } from '../../redis/script.js';
import type { Cipher } from '../encryption/cipher.js';
import { assembleDetail, detailReply, type SubscriptionDetail } from './detail.js';
import { filterHashOf } from './filter-hash.js';
import {
  type Definition,
  encryptDefinition,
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
const READ_CHANGES = script(import.meta.url, 'read-changes.lua');

/** Subscriptions read by one script, at most: few enough that deliveries are not kept waiting. */
const READ_STEP = 200;

/** With more changes than this, a subscription index is read anew, which can be done in steps. */
const MAX_CHANGES_LISTED = 5000;
const DEAD_LETTERS_LISTED = 20;

const createReply = named({ stale: flag, full: flag, due: z.number().optional() });
const updateReply = named({ stale: flag, due: z.number().optional() });
const changesReply = named({ version: z.number(), ids: z.array(z.string()).optional() });
const deleteReply = named({ stale: flag, dropped: z.number().default(0) });
const toldReply = named({ toWake: z.array(z.string()).default([]), wakeAt: z.number().default(0) });
const readReply = named({ seen: z.number(), found: z.array(detailReply) });

export interface SubscriptionUpdate {
  patch: StatePatch;
  definition?: Definition;
  /** The number of the event that is next in line, to make it a dead letter. */
  setAside?: number;
}

export class Subscriptions {
  constructor(
    private readonly connection: Connection,
    private readonly cipher: Cipher,
    private readonly keys: IndexKeys,
    private readonly wakeups: Wakeups,
  ) {}

  /** `full` if the tenant has reached the limit. Given all of the owner's as they were read, `stale` if they have changed. */
  async create(
    key: SubscriptionKey,
    state: State,
    definition: Definition,
    limit: number,
    owned?: Subscription[],
    events: NewEvent[] = [],
  ): Promise<'created' | 'full' | 'stale'> {
    const now = Date.now();
    const kin = filterHashOf(this.cipher, key.tenant, definition);
    const fields = { ...state, first: 1, kin, ...this.fieldsOf(key, definition) };
    const seen = owned?.map(({ id, version }) => ({ id, version }));
    const { stale, full, due } = createReply.parse(
      await this.write(CREATE, key.tenant, { now, id: key.id, fields, limit, seen }, events),
    );
    this.wakeups.wakeChanged(key, due);
    if (stale) return 'stale';
    return full ? 'full' : 'created';
  }

  /** Returns false if the subscription has changed since it was read. */
  async update(
    read: Subscription,
    { patch, definition, setAside }: SubscriptionUpdate,
    events: NewEvent[] = [],
  ): Promise<boolean> {
    const { tenant, id, revision } = read;
    const now = Date.now();
    const kin = filterHashOf(this.cipher, tenant, definition ?? read.definition);
    const fields = { ...patch, kin, ...(definition && this.fieldsOf(read, definition)) };
    const args = { now, id, revision, fields, setAside };
    const { stale, due } = updateReply.parse(await this.write(UPDATE, tenant, args, events));
    this.wakeups.wakeChanged(read, due);
    return !stale;
  }

  /** `dropped` counts the events that will never be delivered. Given a version, it is `stale` if it is at another. */
  async delete(
    { tenant, id }: SubscriptionKey,
    version?: number,
    events: NewEvent[] = [],
  ): Promise<{ stale: boolean; dropped: number }> {
    return deleteReply.parse(await this.write(DELETE, tenant, { now: Date.now(), id, version }, events));
  }

  /** For an answer that vouches for what was only read: another request may have written it a moment ago. */
  async awaitReplicas(): Promise<void> {
    await this.connection.durably((redis) => redis.ping());
  }

  /** Also answers for a deleted subscription, while its tombstone is kept. */
  async ownerOf({ tenant, id }: SubscriptionKey): Promise<string | undefined> {
    return (
      (await this.connection.call((redis) => redis.hget(tenantKey(tenant, 'subscription', id), 'owner'))) ?? undefined
    );
  }

  /** In the order of their creation. */
  ids(tenant: string, owner?: string): Promise<string[]> {
    const key = owner === undefined ? tenantKey(tenant, 'subscriptions') : tenantKey(tenant, 'owned', owner);
    return membersOf(this.connection, key);
  }

  async read({ tenant, id }: SubscriptionKey): Promise<SubscriptionDetail | undefined> {
    for await (const subscription of this.each(tenant, [id])) return subscription;
    return undefined;
  }

  /** Those of the ids that exist, read in steps. However long the caller takes over each, others are served between. */
  async *each(tenant: string, ids: string[]): AsyncGenerator<SubscriptionDetail> {
    for (let start = 0; start < ids.length;) {
      const step = ids.slice(start, start + READ_STEP);
      const { seen, found } = readReply.parse(
        await this.connection.run(READ, tenant, { ids: step, deadLettersListed: DEAD_LETTERS_LISTED }),
      );
      start += seen;
      for await (const row of paced(found)) yield assembleDetail(this.cipher, tenant, row);
    }
  }

  /** The subscriptions written or deleted since a version of the subscription index; all of them, if that is too long ago. */
  async changedSince(tenant: string, since: number): Promise<{ version: number; complete: boolean; ids: string[] }> {
    const reply = await this.connection.run(READ_CHANGES, tenant, { since, limit: MAX_CHANGES_LISTED });
    const { version, ids } = changesReply.parse(reply);
    // Whatever is created or deleted during the listing has a later version.
    return { version, complete: ids === undefined, ids: ids ?? (await this.ids(tenant)) };
  }

  /** The scripts must know which subscriptions can be bound, and cannot read what is encrypted. */
  private fieldsOf(key: SubscriptionKey, definition: Definition): object {
    return { sealed: encryptDefinition(this.cipher, key, definition), channelType: definition.channelType };
  }

  /** Runs a script that ends in `tellOwner`, and wakes those whom it has told. */
  private async write(writing: Script, tenant: string, args: object, events: NewEvent[]): Promise<unknown> {
    if (events.length === 0) return this.connection.runDurably(writing, tenant, { ...args, events });
    const reply = await this.keys.runDurably(writing, tenant, (terms) => ({
      ...args,
      events: events.map(({ snapshot, topic, subscriptions }) => ({
        ...encryptEvent(this.cipher, tenant, snapshot),
        alert: { ...terms.ofEvent(snapshot), topic },
        subscriptions,
      })),
    }));
    const { toWake, wakeAt } = toldReply.parse(reply);
    for (const id of toWake) this.wakeups.wakeChanged({ tenant, id }, wakeAt);
    return reply;
  }
}
