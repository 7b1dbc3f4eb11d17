// What the watcher must remember across a restart.
import { z } from 'zod';
import type { Ref } from '../../fhir/reference.js';
import type { Connection } from '../redis/connection.js';
import { tenantKey } from '../keys.js';
import { script } from '../redis/script.js';
import type { Sealer } from '../sealing/sealer.js';

const SAVE = script(import.meta.url, 'save-state.lua');
const SAVE_HOLD = script(import.meta.url, 'save-hold.lua');

/** Times in a cursor are the watched server's. */
const cursor = z.object({
  /** Until the first poll is through: what was changed by this time is no news. */
  cutOff: z.number().optional(),
  /** Where the next poll starts, before the overlap is taken off. */
  position: z.number(),
  /** The newest time seen. It becomes the position one poll later, so that two polls cover every change. */
  newest: z.number(),
  /** When, by the broker's clock, `newest` last moved. */
  movedAt: z.number(),
  /** Whether the server has been quiet for so long that the overlap can be left out. */
  settled: z.boolean().optional(),
  /** While there is one to take: what is left is older than `before`. */
  baseline: z.object({ before: z.number(), count: z.number() }).optional(),
});

/** Times here are the broker's. */
const watchState = z.object({
  source: z.string(),
  /** Everything that the server held at this time has been applied or is held. */
  caughtUpAt: z.number(),
  /** After a change of BROKER_WATCH_URL: what has changed since this time is still news. */
  newsSince: z.number().optional(),
  /** Set by the server's Retry-After. */
  notBefore: z.number(),
  /** If this lies ahead, the clock has been set back, and `notBefore` is void. */
  savedAt: z.number().optional(),
  error: z.string().optional(),
  types: z.record(z.string(), z.object({ mode: z.enum(['history', 'search']), cursor })),
});

const upstreamVersion = z.object({
  ref: z.string(),
  versionId: z.string(),
  updatedAt: z.number(),
  /** None for a deletion. */
  text: z.string().optional(),
});

const hold = z.object({
  ref: z.string(),
  since: z.number(),
  tries: z.number(),
  retryAt: z.number(),
  reason: z.string(),
  /** Oldest first: the one that could not be applied, and those that wait behind it. */
  versions: z.array(upstreamVersion),
});

export type WatchCursor = z.output<typeof cursor>;
export type WatchState = z.output<typeof watchState>;
export type UpstreamVersion = z.output<typeof upstreamVersion>;
export type Hold = z.output<typeof hold>;

/** The watcher's durable progress, and the alerts that it could not complete yet. */
export class Watch {
  constructor(
    private readonly connection: Connection,
    private readonly sealer: Sealer,
  ) {}

  async state(tenant: string): Promise<WatchState | undefined> {
    const text = await this.connection.call((redis) => redis.hget(tenantKey(tenant, 'watch'), 'state'));
    return text === null ? undefined : watchState.parse(JSON.parse(text));
  }

  async save(tenant: string, state: WatchState): Promise<void> {
    await this.connection.runDurably(SAVE, tenant, { state: JSON.stringify(state) });
  }

  /** In the order of their next tries. */
  heldRefs(tenant: string, dueBy = Infinity): Promise<Ref[]> {
    return this.connection.call((redis) =>
      redis.zrangebyscore(tenantKey(tenant, 'holds'), '-inf', dueBy === Infinity ? '+inf' : dueBy),
    );
  }

  async held(tenant: string, ref: Ref): Promise<Hold | undefined> {
    const key = tenantKey(tenant, 'held', ref);
    const sealed = await this.connection.call((redis) => redis.hget(key, 'sealed'));
    return sealed === null ? undefined : hold.parse(JSON.parse(this.sealer.open(sealed, key)));
  }

  async hold(tenant: string, held: Hold): Promise<void> {
    const sealed = this.sealer.seal(JSON.stringify(held), tenantKey(tenant, 'held', held.ref));
    await this.connection.runDurably(SAVE_HOLD, tenant, { ref: held.ref, retryAt: held.retryAt, sealed });
  }

  async release(tenant: string, ref: Ref): Promise<void> {
    await this.connection.runDurably(SAVE_HOLD, tenant, { ref });
  }
}
