// What the watcher must remember across a restart.
import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { z } from 'zod';
import type { Connection } from '../../redis/connection.js';
import { tenantKey } from '../../redis/keys.js';
import { script } from '../../redis/script.js';
import type { TaskLock } from '../schedule/task-locks.js';
import type { Cipher } from '../encryption/cipher.js';

const SAVE = script(import.meta.url, 'save-state.lua');
const RESEAL = script(import.meta.url, '../encryption/reseal.lua');

/** Times in a cursor are the watched server's. */
const cursor = z.object({
  /** Until the first poll is through: what was changed by this time raises no event. */
  cutOff: z.number().optional(),
  /** Where the next poll starts, before the overlap is taken off. */
  position: z.number(),
  /** The newest time seen. It becomes the position one poll later, so that two polls cover every change. */
  newest: z.number(),
  /** When, by the broker's clock, `newest` last moved. */
  movedAt: z.number(),
  /** Whether the server has been quiet for so long that the overlap can be left out. */
  settled: z.boolean().optional(),
  /** No ordinary poll starts before this: a catch-up has read all that is older. */
  floor: z.number().optional(),
  /** Where the next wide pass starts. */
  wideFrom: z.number().optional(),
  /** While there is one to take: what is left is older than `before`. */
  baseline: z.object({ before: z.number(), count: z.number() }).optional(),
});

/** Where a list goes on. */
const bookmark = z.object({
  /** Set once the server has shown that it sorts: everything newer than this time has been listed. */
  reached: z.number().optional(),
  /** The link to a history's next page, and the time of the entry before it. */
  next: z.string().optional(),
  endedAt: z.number().optional(),
});

/** A poll that is too long to hold in memory. */
const backlog = z.object({
  since: z.number(),
  isWide: z.boolean(),
  /** By the broker's clock, and by the server's. */
  startedAt: z.number(),
  serverTime: z.number().optional(),
  newest: z.number(),
  read: z.number(),
  nameless: z.number(),
  gap: z.string().optional(),
  /** None once the list is complete. */
  bookmark: bookmark.optional(),
  /** What is set aside, the last read first, each with the time of its oldest version. */
  parts: z.array(z.object({ name: z.string(), from: z.number(), count: z.number() })),
});

const typeState = z.object({
  mode: z.enum(['history', 'search']),
  cursor,
  backlog: backlog.optional(),
  /** Why it is searched although the server advertises a history. */
  historyRefusal: z.string().optional(),
  /** The changes that only a wide pass found. */
  lateCount: z.number().optional(),
  /** When, by the broker's clock, the server last listed an entry that names no resource. */
  namelessAt: z.number().optional(),
});

/** Times here are the broker's. */
const watchState = z.object({
  source: z.string(),
  filter: z.string().optional(),
  /** It has never caught up, and `caughtUpAt` is when it began to try. */
  isStarting: z.boolean().optional(),
  /** Everything that the server held at this time has been applied or is held. */
  caughtUpAt: z.number(),
  /** By type: what has changed since this time raises an event, however long the first answer takes. */
  firstTried: z.record(z.string(), z.number()).optional(),
  /** Trigger types that the server lacks, and that nobody asked for by name. */
  notOffered: z.array(z.string()).optional(),
  /** While no type has been read: the time from which a further change of address takes over. */
  newsSince: z.number().optional(),
  /** Set by the server's Retry-After. */
  notBefore: z.number(),
  /** If this lies ahead, the clock has been set back, and `notBefore` is void. */
  savedAt: z.number().optional(),
  error: z.string().optional(),
  types: z.record(z.string(), typeState),
});

export const upstreamVersion = z.object({
  ref: z.string(),
  versionId: z.string(),
  updatedAt: z.number(),
  /** The server gave no time, so `updatedAt` is that of the entry before it. */
  undated: z.boolean().optional(),
  /** None for a deletion. */
  text: z.string().optional(),
});

export type WatchCursor = z.output<typeof cursor>;
export type WatchState = z.output<typeof watchState>;
export type UpstreamVersion = z.output<typeof upstreamVersion>;
export type Bookmark = z.output<typeof bookmark>;
export type Backlog = z.output<typeof backlog>;
export type TypeState = z.output<typeof typeState>;
export type WatchMode = TypeState['mode'];

/** What happens to the parts of a backlog along with a save. */
export interface PartChanges {
  add?: { name: string; versions: UpstreamVersion[] };
  drop?: string[];
}

/** Who the watcher is, in the audit trail and on its alerts. */
export const WATCHER_NAME = '@watcher';

/** What the waiting room keeps of a resource, oldest first: the version that could not be applied, and those behind it. */
export function heldVersions(versions: UpstreamVersion[]): { content: string; namedIn: UpstreamVersion[] } {
  return { content: JSON.stringify(versions), namedIn: versions };
}

export function parseVersions(text: string): UpstreamVersion[] {
  return z.array(upstreamVersion).parse(JSON.parse(text));
}

/** The watcher's durable progress. */
export class Watch {
  constructor(
    private readonly connection: Connection,
    private readonly cipher: Cipher,
  ) {}

  async state(tenant: string): Promise<WatchState | undefined> {
    const text = await this.connection.call((redis) => redis.hget(tenantKey(tenant, 'watch'), 'state'));
    return text === null ? undefined : watchState.parse(JSON.parse(text));
  }

  async save(
    tenant: string,
    state: WatchState,
    taskLock: TaskLock | undefined,
    { add, drop = [] }: PartChanges = {},
  ): Promise<void> {
    const sealed = add && this.encryptPart(add.versions, tenantKey(tenant, 'backlog', add.name));
    await this.connection.runDurably(SAVE, tenant, {
      state: JSON.stringify(state),
      add: add?.name,
      sealed,
      drop,
      taskLock,
    });
  }

  async part(tenant: string, name: string): Promise<UpstreamVersion[] | undefined> {
    const key = tenantKey(tenant, 'backlog', name);
    const sealed = await this.connection.call((redis) => redis.hget(key, 'sealed'));
    return sealed === null ? undefined : this.decryptPart(sealed, key);
  }

  /** Leaves in a part what `keep` returns, unless the part changes meanwhile. Returns how many versions it left out. */
  async thinPart(
    tenant: string,
    name: string,
    keep: (versions: UpstreamVersion[]) => Promise<UpstreamVersion[]>,
  ): Promise<number> {
    const key = tenantKey(tenant, 'backlog', name);
    const old = await this.connection.call((redis) => redis.hget(key, 'sealed'));
    const versions = old === null ? [] : this.decryptPart(old, key);
    const kept = await keep(versions);
    if (kept.length < versions.length)
      await this.connection.runDurably(RESEAL, tenant, { key, old, new: this.encryptPart(kept, key) });
    return versions.length - kept.length;
  }

  /** Packed, since a backlog must fit in Redis beside what it is about to become. */
  private encryptPart(versions: UpstreamVersion[], key: string): string {
    return this.cipher.encrypt(deflateRawSync(JSON.stringify(versions)).toString('base64'), key);
  }

  private decryptPart(sealed: string, key: string): UpstreamVersion[] {
    const text = inflateRawSync(Buffer.from(this.cipher.decrypt(sealed, key), 'base64')).toString();
    return parseVersions(text);
  }
}
