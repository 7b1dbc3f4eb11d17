// Stores what a source has brought, with its events, in one script. What is encrypted and indexed for that is kept, so
// that only the matching is done again when a subscription has changed meanwhile.
import { z } from 'zod';
import { mapPaced } from '../../fhir/pacing.js';
import { pausing } from '../../fhir/steps.js';
import type { IndexKeys } from '../alerts/index-keys.js';
import type { Terms } from '../alerts/terms.js';
import { type NewEvent, encryptEvent } from '../events/stored-event.js';
import { isComplete, type Snapshot } from '../events/snapshot.js';
import type { Connection } from '../../redis/connection.js';
import { flag, named } from '../../redis/reply.js';
import { script } from '../../redis/script.js';
import { encryptResource, type StoredResource } from '../resources/stored-resource.js';
import type { TaskLock } from '../schedule/task-locks.js';
import type { Wakeup } from '../schedule/wakeups.js';
import type { Cipher } from '../encryption/cipher.js';
import type { NewWaiting, WaitingChange, WaitingEntries } from '../waiting/waiting.js';
import { indexBudget, requireFewEvents } from './limits.js';
import { type EventArgs, Staging, type WriteArgs } from './staging.js';

const COMMIT = script(import.meta.url, 'commit.lua');
const FORGET_KEYS = script(import.meta.url, 'forget-keys.lua');

const KEYS_PER_STEP = 250;

const commitReply = named({
  result: z.enum(['ok', 'repeat', 'resources', 'waiting', 'subscriptions']),
  toWake: z.array(z.string()).default([]),
  due: z.number().default(0),
  unmatched: z.array(z.string()).default([]),
  isHeld: flag,
});
const forgetReply = named({ found: flag });

/** One that `keepsText` is not encrypted and written again: only its retention starts anew. */
type ResourceWrite = StoredResource & { expires: boolean; keepsText: boolean };

/** Hashes by which a relayed event is recognised when it comes again. */
export interface IdempotencyKeys {
  /** The event is a repeat if any of these is stored. */
  toCheck: string[];
  /** What is stored, if it is none. */
  toStore: string[];
  /** What is stored instead if it is refused, so that the same event with other content is no repeat. */
  ifRefused: string;
}

/** All of a commit that does not depend on the subscriptions. */
export interface Commit {
  now: number;
  /** Who has brought it. */
  by: string | undefined;
  /** The resources that the decision rested on. The commit fails if any of them has changed. */
  read: StoredResource[];
  writes: ResourceWrite[];
  waiting: WaitingChange[];
  idempotencyKeys?: IdempotencyKeys;
  taskLock?: TaskLock;
}

/** How a relayed event waits for the subscriptions that cannot be given it now. */
export interface Wait {
  name: string;
  next: NewWaiting;
  owed: string[];
  undecided: string[];
  /** Whether later events wait behind it, for these subscriptions. */
  blocksLaterEvents: boolean;
  /** Even if nobody waits: somebody has its ids, and may want to read what they name. */
  keepsFetching: boolean;
}

/** Its `subscriptions` get it now, unless they wait for an earlier relayed event. */
export interface MatchedEvent extends NewEvent {
  /** Whether it stays on record even if nobody wants it. */
  expectsSubscriber: boolean;
  wait?: Wait;
}

export interface CommitResult extends Omit<z.output<typeof commitReply>, 'toWake' | 'due'> {
  /** The subscriptions that now need a worker. */
  due: Wakeup[];
}

interface Parts {
  connection: Connection;
  cipher: Cipher;
  keys: IndexKeys;
  waiting: WaitingEntries;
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

/** Workers cache an event by its id, so a relayed one that is complete must not share that with the one that had only ids. */
export function asStored({ snapshot, wait }: MatchedEvent): Snapshot {
  return wait && isComplete(snapshot) ? { ...snapshot, id: `${snapshot.id}c` } : snapshot;
}

export class PendingCommit {
  private readonly sealed = new Map<Snapshot, ReturnType<typeof encryptEvent>>();
  private readonly staging: Staging;
  private prepared: Prepared | undefined;

  constructor(
    private readonly parts: Parts,
    private readonly tenant: string,
    private readonly commit: Commit,
  ) {
    this.staging = new Staging(parts.connection, tenant);
  }

  /** Of an event without subscriptions, only the alert's record is stored. */
  async attempt(events: MatchedEvent[], indexVersion: number | undefined): Promise<CommitResult> {
    const { tenant, parts } = this;
    const { now, read, writes, idempotencyKeys, taskLock } = this.commit;
    requireFewEvents(events);
    const conditions = {
      evenWhenFull: !idempotencyKeys && writes.every(({ state }) => state === 'deleted'),
      expected: Object.fromEntries(read.map(({ ref, version }) => [ref, version])),
    };
    const reply = await parts.keys.runDurably(COMMIT, tenant, async (terms) => {
      const content = {
        writes: await mapPaced(writes, (write) => this.writeArgs(write, this.preparedWith(terms))),
        events: await mapPaced(events, (event) => this.eventArgs(event, this.preparedWith(terms))),
      };
      const waiting = this.commit.waiting.map((change) => parts.waiting.changeArgs(tenant, change, terms));
      const fences = { indexVersion, idempotencyKeys, taskLock, ...conditions };
      return { now, waiting, ...fences, ...(await this.staging.sendAheadIfLarge(content, conditions)) };
    });
    const { toWake, due, ...rest } = commitReply.parse(reply);
    return { ...rest, due: toWake.map((id) => ({ tenant, id, due, inMs: 0 })) };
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
      const sealed = keepsText ? undefined : encryptResource(this.parts.cipher, this.tenant, ref, text);
      return { ref, expires, terms: own, fields: { version, state, sealed, upstream: JSON.stringify(upstream) } };
    });
  }

  private eventArgs(event: MatchedEvent, { terms, spend, alerts }: Prepared): EventArgs {
    const { cipher, waiting } = this.parts;
    const { snapshot, topic, subscriptions, expectsSubscriber, wait } = event;
    const alert = kept(alerts, snapshot, () => {
      const indexed = terms.ofEvent(snapshot);
      spend(indexed.terms);
      return { ...indexed, topic, by: this.commit.by };
    });
    const encrypt = (): ReturnType<typeof encryptEvent> => encryptEvent(cipher, this.tenant, asStored(event));
    const stored = subscriptions.length > 0 ? kept(this.sealed, snapshot, encrypt) : { id: snapshot.id };
    const args = { ...stored, alert, subscriptions, expectsSubscriber };
    if (!wait) return args;
    // Only an event that has been tried before can have gone out with its ids alone.
    const completes = (wait.next.tries ?? 0) > 1 && isComplete(snapshot);
    return {
      ...args,
      wait: { ...wait, next: waiting.entryArgs(this.tenant, wait.name, wait.next, terms) },
      ...(completes && { completes: encryptEvent(cipher, this.tenant, snapshot) }),
    };
  }
}

export class Commits {
  constructor(private readonly parts: Parts) {}

  begin(tenant: string, commit: Commit): PendingCommit {
    return new PendingCommit(this.parts, tenant, commit);
  }

  /** One step of forgetting the events that were relayed before the given time. Returns whether it found any. */
  async forgetIdempotencyKeys(tenant: string, before: number): Promise<boolean> {
    const reply = await this.parts.connection.run(FORGET_KEYS, tenant, { before, limit: KEYS_PER_STEP });
    return forgetReply.parse(reply).found;
  }
}
