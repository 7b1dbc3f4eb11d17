// The stored side of the waiting room: the alerts that cannot go out yet. parts/room.lua has its rules.
import { randomBytes } from 'node:crypto';
import { z } from 'zod';
import type { IndexKeys } from '../alerts/index-keys.js';
import type { Content, Terms } from '../alerts/terms.js';
import { tenantKey } from '../../redis/keys.js';
import type { Connection } from '../../redis/connection.js';
import { flag, named } from '../../redis/reply.js';
import { script } from '../../redis/script.js';
import type { TaskLock } from '../schedule/task-locks.js';
import type { Cipher } from '../encryption/cipher.js';

const CHANGE = script(import.meta.url, 'change.lua');

/** No try is planned further ahead, so one that seems to be was planned before the clock stepped back. */
export const LONGEST_WAIT_MS = 60_000;

/** Of one tenant, so that a broken publisher cannot fill Redis. Further ones are still audited and counted. */
const MAX_REFUSED = 10_000;
const MAX_REASON_LENGTH = 1000;

/** Why an alert waits: its write was refused, or the watcher or the relay cannot complete it yet. */
export const waitingKind = z.enum(['refused', 'watched', 'relayed']);
export type WaitingKind = z.output<typeof waitingKind>;

const ids = z
  .string()
  .transform((text) => text.match(/\S+/g) ?? [])
  .default([]);

const entryFields = z.object({
  alertId: z.string(),
  revision: z.string(),
  /** Of the focus; empty if an upstream named none. */
  ref: z.string(),
  topic: z.string().optional(),
  by: z.string().optional(),
  since: z.coerce.number(),
  savedAt: z.coerce.number(),
  /** It is stored in the clear: like the answer that a publisher gets, it names elements and ids, never a value. */
  reason: z.string(),
  /** The HTTP status of a refusal. */
  status: z.coerce.number().default(0),
  tries: z.coerce.number().default(0),
  /** None for a refusal, which only its publisher can mend. */
  retryAt: z.coerce.number().optional(),
  /** Of a relayed alert: the subscriptions that will get it, and those whose filters cannot be judged yet. */
  owed: ids,
  undecided: ids,
});
const FIELDS = Object.keys(entryFields.shape);

export type Waiting = z.output<typeof entryFields> & { name: string };

export interface NewWaiting extends Partial<Omit<Waiting, 'name' | 'revision' | 'savedAt'>> {
  alertId: string;
  ref: string;
  since: number;
  reason: string;
  /** What is needed to try it again. It is stored encrypted. */
  content?: string;
  /** The resources by whose patients and cases a search is to find it. They are not stored. */
  namedIn: Content[];
}

/** Without `ending` or `next`, it only demands that the entry is still as it was read. With both, a new one opens. */
export interface WaitingChange {
  name: string;
  read: Waiting | undefined;
  ending?: 'mended' | 'given-up';
  next?: NewWaiting;
}

/** The subject is a resource, or for a relayed alert its id: one resource can have several of those. */
export function waitingName(kind: WaitingKind, subject: string): string {
  return `${kind}:${subject}`;
}

export function ending(read: Waiting, how: WaitingChange['ending']): WaitingChange {
  return { name: read.name, read, ending: how };
}

const changeReply = named({ isDone: flag });

export class WaitingEntries {
  constructor(
    private readonly connection: Connection,
    private readonly cipher: Cipher,
    private readonly keys: IndexKeys,
  ) {}

  async find(tenant: string, name: string): Promise<Waiting | undefined> {
    const values = await this.connection.call((redis) => redis.hmget(tenantKey(tenant, 'waiting', name), ...FIELDS));
    if (values.every((value) => value === null)) return undefined;
    const fields = Object.fromEntries(FIELDS.map((field, index) => [field, values[index] ?? undefined]));
    return { ...entryFields.parse(fields), name };
  }

  /** Nothing if the entry has changed since it was read. */
  async contentOf(tenant: string, entry: Waiting): Promise<string | undefined> {
    const key = tenantKey(tenant, 'waiting', entry.name);
    const [revision, sealed] = await this.connection.call((redis) => redis.hmget(key, 'revision', 'sealed'));
    return revision === entry.revision && sealed ? this.cipher.decrypt(sealed, key) : undefined;
  }

  count(tenant: string, kind: WaitingKind): Promise<number> {
    return this.connection.call((redis) => redis.zcard(tenantKey(tenant, 'waiting-list', kind)));
  }

  /** In the order of their arrival. A negative offset counts from the newest. */
  async list(tenant: string, kind: WaitingKind, offset: number, count: number): Promise<Waiting[]> {
    const key = tenantKey(tenant, 'waiting-list', kind);
    const names = await this.connection.call((redis) => redis.zrange(key, String(offset), String(offset + count - 1)));
    return this.findAll(tenant, names);
  }

  /** Some of those whose next try has come: either of the entries that are first in a line, or of all others. */
  async due(tenant: string, kind: WaitingKind, which: 'first' | 'others', limit: number): Promise<Waiting[]> {
    const key = tenantKey(tenant, 'waiting-due', which === 'first' ? `${kind}:first` : kind);
    const now = Date.now();
    const names = await this.connection.call((redis) =>
      Promise.all([
        redis.zrangebyscore(key, '-inf', now, 'LIMIT', 0, limit),
        redis.zrangebyscore(key, now + 2 * LONGEST_WAIT_MS, '+inf', 'LIMIT', 0, limit),
      ]),
    );
    return this.findAll(tenant, names.flat().slice(0, limit));
  }

  /** Returns false, and changes nothing, if the entry is no longer as it was read. */
  async change(tenant: string, change: WaitingChange, taskLock?: TaskLock): Promise<boolean> {
    const reply = await this.keys.runDurably(CHANGE, tenant, (terms) => ({
      now: Date.now(),
      taskLock,
      changes: [this.changeArgs(tenant, change, terms)],
    }));
    return changeReply.parse(reply).isDone;
  }

  /** As `applyChanges` in parts/room.lua takes it. */
  changeArgs(tenant: string, { name, read, ending, next }: WaitingChange, terms: Terms): object {
    const limit = name.startsWith(waitingName('refused', '')) ? MAX_REFUSED : undefined;
    const revision = read?.revision ?? '';
    return { name, revision, ending, ...(next && { limit, next: this.entryArgs(tenant, name, next, terms) }) };
  }

  /** As `saveEntry` takes it. */
  entryArgs(tenant: string, name: string, entry: NewWaiting, terms: Terms, savedAt = Date.now()): object {
    const { alertId, ref, topic, by, since, status, tries, retryAt, content, namedIn } = entry;
    return {
      alert: { ...terms.ofAlert(ref, namedIn), topic, by },
      fields: {
        ...{ alertId, ref, topic, by, since, savedAt, status, tries, retryAt },
        revision: randomBytes(8).toString('hex'),
        reason: entry.reason.slice(0, MAX_REASON_LENGTH),
        owed: entry.owed?.join(' '),
        undecided: entry.undecided?.join(' '),
        sealed: content === undefined ? undefined : this.cipher.encrypt(content, tenantKey(tenant, 'waiting', name)),
      },
    };
  }

  private async findAll(tenant: string, names: string[]): Promise<Waiting[]> {
    return (await Promise.all(names.map((name) => this.find(tenant, name)))).filter((each) => each !== undefined);
  }
}
