// Finds alerts by the index that the commit scripts keep.
import { z } from 'zod';
import type { Connection } from '../../redis/connection.js';
import { flag, named } from '../../redis/reply.js';
import { script } from '../../redis/script.js';
import type { SubscriptionKey } from '../subscriptions/subscription.js';
import type { IndexKeys } from './index-keys.js';
import { type StoredAlert, storedAlert, storedDelivery } from './stored-alert.js';
import type { Wanted } from './terms.js';

const SEARCH = script(import.meta.url, 'search.lua');
const READ = script(import.meta.url, 'read.lua');
const UNDELIVERED = script(import.meta.url, 'undelivered.lua');
const PATIENTS = script(import.meta.url, 'patients.lua');
const EXPIRE = script(import.meta.url, 'expire.lua');

/** Entries that one script handles: a few milliseconds of Redis's time. */
const STEP = 250;

/** A search without a name looks at each alert in turn. After this many steps it answers with what it has. */
const MAX_SEARCH_STEPS = 400;
/** A page ends after the step that takes it past this. */
const MAX_DELIVERIES_LISTED = 10_000;

/** The last time whose places are exact in Lua's numbers, in the year 2255. */
const LATEST = 9e12;

const searchReply = named({ alerts: z.array(storedAlert), before: z.string().optional(), isFull: flag });
const undeliveredReply = named({
  total: z.number(),
  entries: z.array(named({ alert: z.string(), ref: z.string(), at: z.number(), delivery: storedDelivery })),
});
const patientsReply = z.array(z.string());
const expireReply = named({ found: flag, after: z.string().optional() });

export interface AlertQuery {
  /** The first is looked up, so it should be the rarest. */
  names: Wanted[];
  /** With them, a patient's number also finds what refers to a stored Patient who has it: relatively, or under one of these. */
  bases?: readonly string[];
  /** An alert whose topic is not known passes too. */
  topic?: string;
  /** An id, or an owner's name. */
  subscription?: string;
  state?: StoredAlert['state'];
  since?: number;
  until?: number;
  count: number;
  /** From the page before. */
  next?: string;
}

function bounded(time: number): number {
  return Math.min(Math.max(time, 0), LATEST);
}

export class Alerts {
  /** By tenant, how far retention has come among the old alerts. It starts over at their end. */
  private readonly expiredUpTo = new Map<string, string | undefined>();

  constructor(
    private readonly connection: Connection,
    private readonly keys: IndexKeys,
  ) {}

  /** Newest first. `next` is there unless nothing older can match. */
  async search(tenant: string, query: AlertQuery): Promise<{ alerts: StoredAlert[]; next: string | undefined }> {
    const { names, bases, count, since = 0, until = LATEST, next, ...criteria } = query;
    const alerts: StoredAlert[] = [];
    if (!(await this.keys.exists(tenant))) return { alerts, next: undefined };

    const alternatives = await Promise.all(names.map((name) => this.withPatientIds(tenant, name, bases)));
    let before = next;
    for (let step = 0, listed = 0; step < MAX_SEARCH_STEPS && listed < MAX_DELIVERIES_LISTED; step += 1) {
      const reply = await this.keys.run(SEARCH, tenant, (terms) => ({
        ...criteria,
        names: alternatives.map((each) => each.flatMap((name) => terms.startsOf(name))),
        since: bounded(since),
        until: bounded(until),
        before,
        count: count - alerts.length,
        work: STEP,
      }));
      const found = searchReply.parse(reply);
      alerts.push(...found.alerts);
      listed += found.alerts.reduce((sum, { deliveries }) => sum + deliveries.length, 0);
      before = found.before;
      if (before === undefined || found.isFull) break;
    }
    return { alerts, next: before };
  }

  async read(tenant: string, id: string): Promise<StoredAlert | undefined> {
    return storedAlert.nullable().parse(await this.connection.run(READ, tenant, { id })) ?? undefined;
  }

  /** Dead letters and then waiting events, each by number. */
  async undelivered(
    { tenant, id }: SubscriptionKey,
    offset: number,
    count: number,
  ): Promise<z.output<typeof undeliveredReply>> {
    return undeliveredReply.parse(await this.connection.run(UNDELIVERED, tenant, { id, offset, count }));
  }

  /** One step of forgetting the alerts from before the given time whose events are gone. Returns whether it found any. */
  async expire(tenant: string, before: number): Promise<boolean> {
    const args = { before, after: this.expiredUpTo.get(tenant), limit: STEP };
    const { found, after } = expireReply.parse(await this.connection.run(EXPIRE, tenant, args));
    this.expiredUpTo.set(tenant, after);
    return found;
  }

  /** Looked up at the time of the search, so that it does not matter whether the Patient or the alert came first. */
  private async withPatientIds(tenant: string, name: Wanted, bases: AlertQuery['bases']): Promise<Wanted[]> {
    if (name.kind !== 'patient' || !bases) return [name];
    const reply = await this.keys.run(PATIENTS, tenant, (terms) => ({ starts: terms.startsOf(name), limit: STEP }));
    const scopes = ['', ...bases];
    return [name, ...patientsReply.parse(reply).map((value): Wanted => ({ kind: 'patient-id', value, scopes }))];
  }
}
