// Stores a change with its events. What is sealed and indexed for that is kept, so that only the matching is done again
// when a subscription has changed meanwhile.
import { z } from 'zod';
import { mapPaced } from '../../fhir/pacing.js';
import { pausing } from '../../fhir/steps.js';
import type { IndexKeys } from '../alerts/index-keys.js';
import type { Terms } from '../alerts/terms.js';
import { type NewEvent, sealEvent } from '../events/sealed-event.js';
import type { Snapshot } from '../events/snapshot.js';
import type { Connection } from '../redis/connection.js';
import { flag, named } from '../redis/reply.js';
import { script } from '../redis/script.js';
import type { Wakeups } from '../schedule/wakeups.js';
import type { Sealer } from '../sealing/sealer.js';
import { indexBudget, requireFewEvents } from './commit-limits.js';
import { type EventArgs, Staging, type WriteArgs } from './staging.js';
import { sealResource, type StoredResource } from './stored-resource.js';

const COMMIT = script(import.meta.url, 'commit.lua');

const commitReply = named({
  result: z.enum(['ok', 'resources', 'roster']),
  toWake: z.array(z.string()).default([]),
  due: z.number().default(0),
  hasRefusals: flag,
});
export type CommitResult = Pick<z.output<typeof commitReply>, 'result' | 'hasRefusals'>;

/** One that `keepsText` is not sealed and written again: only its retention starts anew. */
type ResourceWrite = StoredResource & { expires: boolean; keepsText: boolean };

export interface Commit {
  tenant: string;
  now: number;
  /** Everything that the decision rested on. The commit fails if any of it has changed. */
  read: StoredResource[];
  writes: ResourceWrite[];
  /** Who has made the change. */
  by: string | undefined;
}

/** What has been worked out with one key of the index, which a restore can replace. */
interface Prepared {
  terms: Terms;
  spend: (terms: string | undefined) => void;
  writes: Map<ResourceWrite, Promise<WriteArgs>>;
  alerts: Map<Snapshot, object>;
}

function kept<Key, Value>(known: Map<Key, Value>, key: Key, make: () => Value): Value {
  const value = known.get(key) ?? make();
  known.set(key, value);
  return value;
}

export class PendingCommit {
  private readonly sealed = new Map<Snapshot, ReturnType<typeof sealEvent>>();
  private readonly staging: Staging;
  private prepared: Prepared | undefined;

  constructor(
    connection: Connection,
    private readonly sealer: Sealer,
    private readonly keys: IndexKeys,
    private readonly wakeups: Wakeups,
    private readonly commit: Commit,
  ) {
    this.staging = new Staging(connection, commit.tenant);
  }

  /**
   * Of an event without subscriptions, only the alert's record is stored. The result is `ok`, or which of the things
   * that were read has changed.
   */
  async attempt(events: NewEvent[], rosterVersion: number | undefined): Promise<CommitResult> {
    const { tenant, now, read, writes } = this.commit;
    requireFewEvents(events);
    const conditions = {
      onlyDeletes: writes.every(({ state }) => state === 'deleted'),
      expected: Object.fromEntries(read.map(({ ref, version }) => [ref, version])),
    };
    const argsWith = async (terms: Terms): Promise<object> => {
      const content = {
        writes: await mapPaced(writes, (write) => this.writeArgs(write, this.preparedWith(terms))),
        events: await mapPaced(events, (event) => this.eventArgs(event, this.preparedWith(terms))),
      };
      return { now, rosterVersion, ...conditions, ...(await this.staging.sendAheadIfLarge(content, conditions)) };
    };
    let started = new Set<string>();
    const reply = await this.keys.runDurably(COMMIT, tenant, argsWith, () => {
      started = this.wakeups.anticipate(tenant, events);
    });
    const { result, toWake, due, hasRefusals } = commitReply.parse(reply);
    this.wakeups.wakeNow(toWake.filter((id) => !started.has(id)).map((id) => ({ tenant, id, due, inMs: 0 })));
    return { result, hasRefusals };
  }

  /** To be called after the last attempt, whatever became of it. */
  async end(): Promise<void> {
    await this.staging.discard();
  }

  private preparedWith(terms: Terms): Prepared {
    if (this.prepared?.terms.keyId !== terms.keyId)
      this.prepared = { terms, spend: indexBudget(), writes: new Map(), alerts: new Map() };
    return this.prepared;
  }

  private writeArgs(write: ResourceWrite, { terms, spend, writes }: Prepared): Promise<WriteArgs> {
    return kept(writes, write, async () => {
      const { ref, version, state, text, upstream, expires, keepsText } = write;
      const own = keepsText ? undefined : await pausing(terms.ofResource({ ref, text }));
      spend(own);
      const sealed = keepsText ? undefined : sealResource(this.sealer, this.commit.tenant, ref, text);
      return { ref, expires, terms: own, fields: { version, state, sealed, upstream: JSON.stringify(upstream) } };
    });
  }

  private eventArgs({ snapshot, topic, subscriptions }: NewEvent, { terms, spend, alerts }: Prepared): EventArgs {
    const { tenant, by } = this.commit;
    const alert = kept(alerts, snapshot, () => {
      const indexed = terms.ofEvent(snapshot);
      spend(indexed.terms);
      return { ...indexed, topic, by };
    });
    if (subscriptions.length === 0) return { id: snapshot.id, alert, subscriptions };
    return { ...kept(this.sealed, snapshot, () => sealEvent(this.sealer, tenant, snapshot)), alert, subscriptions };
  }
}
