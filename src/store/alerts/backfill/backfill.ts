// Indexes what release 0.1 has stored, in small steps beside the running broker. A pass goes through each
// subscription's events, and then through the resources. Every step may be taken twice.
import { z } from 'zod';
import { MIB } from '../../../fhir/limits.js';
import type { Ref } from '../../../fhir/reference.js';
import { pausing } from '../../../fhir/steps.js';
import { decodeEvent } from '../../events/snapshot.js';
import { globalKey, tenantKey, tenantPrefix } from '../../../redis/keys.js';
import type { Connection } from '../../../redis/connection.js';
import { parseInfo } from '../../../redis/info.js';
import { named } from '../../../redis/reply.js';
import { script } from '../../../redis/script.js';
import type { Resources } from '../../resources/resources.js';
import type { TaskLock } from '../../schedule/task-locks.js';
import type { Cipher } from '../../encryption/cipher.js';
import type { Subscriptions } from '../../subscriptions/subscriptions.js';
import type { IndexKeys } from '../index-keys.js';

const FIND_EVENTS = script(import.meta.url, 'find-events.lua');
const INDEX_EVENTS = script(import.meta.url, 'index-events.lua');
const INDEX_RESOURCE = script(import.meta.url, 'index-resource.lua');
const SAVE_PROGRESS = script(import.meta.url, 'save-progress.lua');

const EVENTS_PER_STEP = 100;
const BYTES_PER_STEP = 2 * MIB;
const KEYS_PER_STEP = 400;
const SUBSCRIPTIONS_AHEAD = 100;

const findReply = named({
  last: z.number().optional(),
  events: z.array(named({ id: z.string(), sealed: z.string() })),
});

const inEvents = z.object({
  stage: z.literal('events'),
  subscription: z.string(),
  from: z.number(),
  /** The next few subscriptions, so that the list of all is seldom read. */
  following: z.array(z.string()),
});
/** A cursor means something only to the run of Redis that gave it out. */
const inKeys = z.object({ stage: z.literal('keys'), cursor: z.string(), run: z.string() });
/** `registerTenant` in prelude.lua writes the last for a new tenant. */
const progressSchema = z.union([inEvents, inKeys, z.object({ stage: z.literal('done') })]);
/** Format 2 marked a pass behind which release 0.1 may have written. Such a pass begins again. */
const overtaken = z.object({ isOvertaken: z.literal(true) });

type InEvents = z.output<typeof inEvents>;
type InKeys = z.output<typeof inKeys>;
type Progress = z.output<typeof progressSchema>;

const START: InEvents = { stage: 'events', subscription: '', from: 1, following: [] };

interface Parts {
  connection: Connection;
  cipher: Cipher;
  keys: IndexKeys;
  subscriptions: Subscriptions;
  resources: Resources;
}

export class Backfill {
  constructor(private readonly parts: Parts) {}

  /** Whether the index holds all that the tenant has. */
  async isComplete(tenant: string): Promise<boolean> {
    return (await this.progressOf(tenant)).stage === 'done';
  }

  /** Returns whether the pass goes on. */
  async step(tenant: string, taskLock?: TaskLock): Promise<boolean> {
    const at = await this.progressOf(tenant);
    if (at.stage === 'done') return false;
    const next = at.stage === 'events' ? await this.stepInEvents(tenant, at) : await this.stepInKeys(tenant, at);
    await this.parts.connection.run(SAVE_PROGRESS, tenant, { progress: JSON.stringify(next), taskLock });
    return next.stage !== 'done';
  }

  private async progressOf(tenant: string): Promise<Progress> {
    const [text, isKnown] = await this.parts.connection.call((redis) =>
      Promise.all([
        redis.hget(tenantKey(tenant, 'index', 'backfill'), 'progress'),
        redis.sismember(globalKey('tenants'), tenant),
      ]),
    );
    if (text === null) return isKnown ? START : { stage: 'done' };
    const stored: unknown = JSON.parse(text);
    return overtaken.safeParse(stored).success ? START : progressSchema.parse(stored);
  }

  private async stepInEvents(tenant: string, at: InEvents): Promise<Progress> {
    const last = await this.indexEvents(tenant, at);
    if (last !== undefined) return { ...at, from: last + 1 };
    const later =
      at.following.length > 0
        ? at.following
        : (await this.parts.subscriptions.ids(tenant)).filter((id) => id > at.subscription);
    const [subscription, ...following] = later.slice(0, SUBSCRIPTIONS_AHEAD);
    if (subscription !== undefined) return { ...at, subscription, from: 1, following };
    return { stage: 'keys', cursor: '0', run: '' };
  }

  /** Returns the last number that it has seen, or nothing at the end of the subscription's events. */
  private async indexEvents(tenant: string, { subscription: id, from }: InEvents): Promise<number | undefined> {
    const { connection, cipher, keys, subscriptions } = this.parts;
    const range = { id, from, limit: EVENTS_PER_STEP };
    const { last, events } = findReply.parse(
      await connection.run(FIND_EVENTS, tenant, { ...range, maxBytes: BYTES_PER_STEP }),
    );
    if (last === undefined) return undefined;

    // An event does not name its topic, but its subscription does.
    const topic = (await subscriptions.read({ tenant, id }))?.definition.topic.replace(/\|.*/, '');
    const snapshots = events.map((each) =>
      decodeEvent(each.id, cipher.decrypt(each.sealed, tenantKey(tenant, 'event', each.id))),
    );
    await keys.run(INDEX_EVENTS, tenant, (terms) => {
      const alerts = snapshots.map((each) => [each.id, { ...terms.ofEvent(each), topic, at: each.timestamp }] as const);
      return { ...range, to: last, alerts: Object.fromEntries(alerts) };
    });
    return last;
  }

  /** No list has all resources, since stubs are in none. */
  private async stepInKeys(tenant: string, at: InKeys): Promise<Progress> {
    const { connection } = this.parts;
    const run = parseInfo(await connection.call((redis) => redis.info('server'))).get('run_id') ?? '';
    const [cursor, found] = await connection.call((redis) =>
      redis.scan(run === at.run ? at.cursor : '0', 'MATCH', `${tenantPrefix(tenant)}*`, 'COUNT', KEYS_PER_STEP),
    );
    const prefix = tenantKey(tenant, 'resource', '');
    const refs = found.filter((key) => key.startsWith(prefix)).map((key) => key.slice(prefix.length));
    await Promise.all(refs.map((ref) => this.indexResource(tenant, ref)));
    return cursor === '0' ? { stage: 'done' } : { ...at, cursor, run };
  }

  private async indexResource(tenant: string, ref: Ref): Promise<void> {
    const { connection, resources, keys } = this.parts;
    const [stored, indexed] = await connection.call((redis) =>
      redis.hmget(tenantKey(tenant, 'resource', ref), 'version', 'terms'),
    );
    if (indexed?.startsWith(`${stored} `)) return;
    const { version, text } = await resources.read(tenant, ref);
    await keys.run(INDEX_RESOURCE, tenant, async (terms) => ({
      ref,
      version,
      terms: await pausing(terms.ofResource({ ref, text })),
    }));
  }
}
