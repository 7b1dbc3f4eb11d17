// Stores a change with its events. What is sealed and indexed for that is kept, so that only the matching is done again
// when a subscription has changed meanwhile.
import { z } from 'zod';
import { tooLarge } from '../../fhir/outcome.js';
import { mapPaced } from '../../fhir/pacing.js';
import type { IndexKeys } from '../alerts/index-keys.js';
import type { Terms } from '../alerts/terms.js';
import { type NewEvent, sealEvent } from '../events/sealed-event.js';
import { flag, named } from '../redis/reply.js';
import { script } from '../redis/script.js';
import type { Wakeups } from '../schedule/wakeups.js';
import type { Sealer } from '../sealing/sealer.js';
import { sealResource, type StoredResource } from './stored-resource.js';

const COMMIT = script(import.meta.url, 'commit.lua');

/** Redis does nothing else during a commit, and this many, as 1,000 events to 250 subscribers, cost Redis 7.0 half a second of CPU. */
const MAX_POINTERS = 250_000;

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

function kept<Key, Value>(known: Map<Key, Value>, key: Key, make: () => Value): Value {
  const value = known.get(key) ?? make();
  known.set(key, value);
  return value;
}

export class PendingCommit {
  private readonly sealed = new Map<object, object>();
  /** By the index's key, which a restore can replace. */
  private readonly indexed = new Map<string, Map<object, object>>();

  constructor(
    private readonly sealer: Sealer,
    private readonly keys: IndexKeys,
    private readonly wakeups: Wakeups,
    private readonly commit: Commit,
  ) {}

  /**
   * Of an event without subscriptions, only the alert's record is stored. The result is `ok`, or which of the things
   * that were read has changed.
   */
  async attempt(events: NewEvent[], rosterVersion: number | undefined): Promise<CommitResult> {
    const { tenant, now, read, writes } = this.commit;
    if (events.reduce((sum, { subscriptions }) => sum + subscriptions.length, 0) > MAX_POINTERS) {
      throw tooLarge(`This transaction would cause over ${MAX_POINTERS} notifications; split it.`);
    }
    const reply = await this.keys.runDurably(COMMIT, tenant, async (terms) => ({
      now,
      onlyDeletes: writes.every(({ state }) => state === 'deleted'),
      rosterVersion,
      expected: Object.fromEntries(read.map(({ ref, version }) => [ref, version])),
      writes: await mapPaced(writes, (write) => this.writeArgs(write, terms)),
      events: await mapPaced(events, (event) => this.eventArgs(event, terms)),
    }));
    const { result, toWake, due, hasRefusals } = commitReply.parse(reply);
    if (result === 'ok') {
      this.wakeups.announce(
        events.flatMap(({ snapshot, subscriptions }) => (subscriptions.length > 0 ? snapshot : [])),
        toWake.map((id) => ({ tenant, id, due, inMs: 0 })),
      );
    }
    return { result, hasRefusals };
  }

  private writeArgs(write: ResourceWrite, terms: Terms): object {
    const { ref, version, state, text, upstream, expires, keepsText } = write;
    return this.onceWith(terms, write, () => ({
      ref,
      expires,
      terms: keepsText ? undefined : terms.ofResource({ ref, text }),
      fields: {
        version,
        state,
        sealed: keepsText ? undefined : sealResource(this.sealer, this.commit.tenant, ref, text),
        upstream: JSON.stringify(upstream),
      },
    }));
  }

  private eventArgs({ snapshot, topic, subscriptions }: NewEvent, terms: Terms): object {
    const { tenant, by } = this.commit;
    const alert = this.onceWith(terms, snapshot, () => ({ ...terms.ofEvent(snapshot), topic, by }));
    if (subscriptions.length === 0) return { id: snapshot.id, alert, subscriptions };
    return { ...kept(this.sealed, snapshot, () => sealEvent(this.sealer, tenant, snapshot)), alert, subscriptions };
  }

  private onceWith({ keyId }: Terms, subject: object, make: () => object): object {
    const known = kept(this.indexed, keyId, () => new Map<object, object>());
    return kept(known, subject, make);
  }
}
