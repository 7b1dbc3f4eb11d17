// Erases resources and alerts in bounded steps, and remembers what is left to do: what is still owed, and the rewrite.
import { z } from 'zod';
import type { Ref } from '../../fhir/reference.js';
import { globalKey, tenantKey } from '../../redis/keys.js';
import type { Connection } from '../../redis/connection.js';
import { named } from '../../redis/reply.js';
import { script } from '../../redis/script.js';
import type { TaskLock } from '../schedule/task-locks.js';

const ERASE_RESOURCES = script(import.meta.url, 'erase-resources.lua');
const ERASE_ALERTS = script(import.meta.url, 'erase-alerts.lua');
const COUNT_REWRITES = script(import.meta.url, 'count-rewrites.lua');

/** A few milliseconds of Redis's time: so many resources or alerts, or fewer alerts with so many deliveries. */
const STEP = 100;
const WORK = 500;

/** An `id-only` subscriber reads the resources after it has answered the notification. */
const READ_FOR_MS = 60_000;

const rewrites = globalKey('rewrites');

const resourcesReply = named({ erased: z.number() });
const alertsReply = named({
  seen: z.number(),
  events: z.number(),
  held: z.number(),
  refused: z.number(),
  owed: z.array(z.array(z.string())),
});

export interface ErasedAlerts {
  events: number;
  held: number;
  refused: number;
  /** For each alert that stays for now, the subscriptions that it is owed to. */
  owed: string[][];
}

export class Erasures {
  /** By tenant, how far this process has come among the postponed alerts. It starts over at their end. */
  private readonly cursors = new Map<string, string>();

  constructor(private readonly connection: Connection) {}

  /** Those that still have a term with one of the starts or, without any, that still name nobody. Returns how many. */
  async resources(tenant: string, refs: Ref[], starts?: string[]): Promise<number> {
    let erased = 0;
    for (let from = 0; from < refs.length; from += STEP) {
      const args = { refs: refs.slice(from, from + STEP), starts };
      erased += resourcesReply.parse(await this.connection.runDurably(ERASE_RESOURCES, tenant, args)).erased;
    }
    return erased;
  }

  /** In this order. `idOnly` are the subscriptions that must be given time to read them. */
  async alerts(tenant: string, ids: string[], idOnly: string[]): Promise<ErasedAlerts> {
    const readers = Object.fromEntries(idOnly.map((id) => [id, true]));
    const all: ErasedAlerts = { events: 0, held: 0, refused: 0, owed: [] };
    for (let from = 0; from < ids.length;) {
      const step = { ids: ids.slice(from, from + STEP), now: Date.now() };
      const args = { ...step, readers, readForMs: READ_FOR_MS, work: WORK, rewrites };
      const { seen, events, held, refused, owed } = alertsReply.parse(
        await this.connection.runDurably(ERASE_ALERTS, tenant, args),
      );
      from += seen;
      all.events += events;
      all.held += held;
      all.refused += refused;
      all.owed.push(...owed);
    }
    return all;
  }

  /** Looks at the next few of the alerts that were still owed. */
  async resume(tenant: string): Promise<ErasedAlerts> {
    const [cursor, flat] = await this.connection.call((redis) =>
      redis.hscan(tenantKey(tenant, 'erasing'), this.cursors.get(tenant) ?? '0', 'COUNT', WORK),
    );
    this.cursors.set(tenant, cursor);
    const ids = flat.filter((_, index) => index % 2 === 0);
    return this.alerts(tenant, ids, []);
  }

  async askForRewrite(tenant: string): Promise<void> {
    await this.connection.runDurably(COUNT_REWRITES, tenant, { rewrites, by: 1 });
  }

  /** By tenant, how often a rewrite has been asked for. */
  async rewritesWanted(): Promise<[tenant: string, count: number][]> {
    const counts = await this.connection.call((redis) => redis.hgetall(rewrites));
    return Object.entries(counts).map(([tenant, count]) => [tenant, Number(count)]);
  }

  /** `count` is as it was before the rewrite began, so a later erasure gets another. */
  async noteRewritten(tenant: string, count: number, taskLock: TaskLock | undefined): Promise<void> {
    await this.connection.run(COUNT_REWRITES, tenant, { rewrites, by: -count, taskLock });
  }
}
