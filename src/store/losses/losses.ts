// The notice that the store has lost data. It stays until the admin acknowledges it, or a backup is restored.
import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { instant } from '../../fhir/instant.js';
import { transientKey } from '../../redis/keys.js';
import type { Connection } from '../../redis/connection.js';
import { parseInfo } from '../../redis/info.js';
import { fromJson } from '../../redis/reply.js';
import { script } from '../../redis/script.js';

const RECORD = script(import.meta.url, 'record.lua');
const NOTE = script(import.meta.url, 'note.lua');
const ACKNOWLEDGE = script(import.meta.url, 'acknowledge.lua');

/** These never expire. They describe this Redis and not the data, so they are no part of a backup and hinder no restore. */
const NOTICE = transientKey('loss');
const RESTORED_AT = transientKey('restored-at');
const EVICTIONS = transientKey('evictions');

const lossSchema = z.object({
  id: z.string(),
  kind: z.enum(['rollback', 'eviction']),
  /** The store has what was written until then. Without it, nothing is known to be safe. */
  from: z.number().optional(),
  until: z.number(),
});
export type Loss = z.output<typeof lossSchema>;

/** What has happened, and what to do about it. */
export function describeLoss({ id, kind, from, until }: Loss): string {
  const span = from === undefined ? `up to ${instant(until)}` : `between ${instant(from)} and ${instant(until)}`;
  const what =
    kind === 'eviction'
      ? `Redis has evicted keys, so anything that was written ${span} may be gone.`
      : `The store has gone back in time, or has been replaced by another: it lacks writes that were acknowledged ${span}.`;
  return `${what} Have publishers repeat those alerts, and check the subscriptions and tokens; or restore a backup. Then the admin runs \`maia-broker acknowledge-loss ${id}\`.`;
}

export class Losses {
  private evictionsSeen: string | undefined;

  constructor(private readonly connection: Connection) {}

  async open(): Promise<Loss | undefined> {
    const text = await this.connection.call((redis) => redis.get(NOTICE));
    return text === null ? undefined : lossSchema.parse(fromJson(text));
  }

  /** Widens the open notice, if there is one. The id changes, so that nobody acknowledges more than was shown. */
  async record(loss: Omit<Loss, 'id'>): Promise<Loss> {
    const args = { key: NOTICE, loss: { ...loss, id: randomUUID().slice(0, 8) } };
    return lossSchema.parse(fromJson(await this.connection.runDurably(RECORD, '', args)));
  }

  /** Records a loss if Redis has evicted keys since any process last looked. A restart sets its count back to 0. */
  async recordEvictions(): Promise<Loss | undefined> {
    const [text, noted] = await this.connection.call((redis) =>
      Promise.all([redis.info('stats'), redis.get(EVICTIONS)]),
    );
    const count = parseInfo(text).get('evicted_keys') ?? '0';
    // The note may have been evicted itself. Where nobody has ever looked, the evictions are from before the broker.
    const seen = noted ?? this.evictionsSeen ?? count;
    const isLoss = count !== seen && count !== '0';
    const loss = isLoss ? await this.record({ kind: 'eviction', until: Date.now() }) : undefined;
    if (count !== noted) await this.connection.run(NOTE, '', { key: EVICTIONS, value: count });
    this.evictionsSeen = count;
    return loss;
  }

  /** Returns false if that is not the open notice. */
  async acknowledge(id: string): Promise<boolean> {
    return (await this.connection.runDurably(ACKNOWLEDGE, '', { key: NOTICE, id })) === 1;
  }

  /** 0 if the store has never been restored. */
  async restoredAt(): Promise<number> {
    return Number(await this.connection.call((redis) => redis.get(RESTORED_AT)));
  }

  async noteRestore(): Promise<void> {
    await this.connection.call((redis) =>
      Promise.all([redis.set(RESTORED_AT, Date.now()), redis.del(NOTICE, EVICTIONS)]),
    );
  }
}
