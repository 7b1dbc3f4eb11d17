// The alerts that reached nobody because their write was refused, until their resource is mended.
import { z } from 'zod';
import type { Ref } from '../../fhir/reference.js';
import type { IndexKeys } from '../alerts/index-keys.js';
import { tenantKey } from '../keys.js';
import type { Connection } from '../redis/connection.js';
import { flag, named } from '../redis/reply.js';
import { script } from '../redis/script.js';

const NOTE = script(import.meta.url, 'note.lua');
const CLEAR = script(import.meta.url, 'clear.lua');

/** Of one tenant, so that a broken publisher cannot fill Redis. Further ones are still audited and counted. */
const MAX_ON_RECORD = 10_000;
const MAX_CAUSE_LENGTH = 1000;

/** It is not sealed: like the answer that the publisher got, the cause names elements and ids, never a value. */
const refusedAlert = z.object({
  ref: z.string(),
  /** None if the body could not be read. */
  topic: z.string().optional(),
  at: z.number(),
  by: z.string(),
  status: z.number(),
  cause: z.string(),
});
export type RefusedAlert = z.output<typeof refusedAlert>;

const clearReply = named({ found: flag });

export class Refusals {
  constructor(
    private readonly connection: Connection,
    private readonly keys: IndexKeys,
  ) {}

  /** `texts` is the JSON by whose patients and cases it is to be found. That is not stored. */
  async note(tenant: string, alert: RefusedAlert, texts: string[]): Promise<void> {
    const { at, ref, topic, by } = alert;
    const contents = texts.map((text) => ({ ref, text }));
    const refusal = JSON.stringify({ ...alert, cause: alert.cause.slice(0, MAX_CAUSE_LENGTH) });
    await this.keys.runDurably(NOTE, tenant, (terms) => ({
      now: at,
      ref,
      refusal,
      alert: { ...terms.ofAlert(ref, contents), topic, by },
      limit: MAX_ON_RECORD,
    }));
  }

  /** Returns whether it was on record. */
  async clear(tenant: string, ref: Ref): Promise<boolean> {
    return clearReply.parse(await this.connection.runDurably(CLEAR, tenant, { ref })).found;
  }

  async find(tenant: string, ref: Ref): Promise<RefusedAlert | undefined> {
    const text = await this.connection.call((redis) => redis.hget(tenantKey(tenant, 'refusals'), ref));
    return text === null ? undefined : refusedAlert.parse(JSON.parse(text));
  }

  count(tenant: string): Promise<number> {
    return this.connection.call((redis) => redis.zcard(tenantKey(tenant, 'refused')));
  }

  /** Those that have waited longest come first. */
  async list(tenant: string, offset: number, count: number): Promise<RefusedAlert[]> {
    const texts = await this.connection.call(async (redis) => {
      const refs = await redis.zrange(tenantKey(tenant, 'refused'), String(offset), String(offset + count - 1));
      return refs.length === 0 ? [] : redis.hmget(tenantKey(tenant, 'refusals'), ...refs);
    });
    return texts.flatMap((text) => (text === null ? [] : refusedAlert.parse(JSON.parse(text))));
  }
}
