// The current version of each resource, and the commit that stores a change with its events.
import { createHash } from 'node:crypto';
import { z } from 'zod';
import { tooLarge } from '../../fhir/outcome.js';
import type { Ref } from '../../fhir/reference.js';
import type { IndexKeys } from '../alerts/index-keys.js';
import type { Connection } from '../redis/connection.js';
import { type NewEvent, sealEvent } from '../events/sealed-event.js';
import { tenantKey } from '../keys.js';
import { flag, named } from '../redis/reply.js';
import { script } from '../redis/script.js';
import type { Sealer } from '../sealing/sealer.js';
import type { Wakeups } from '../schedule/wakeups.js';

const COMMIT = script(import.meta.url, 'commit.lua');
const EXPIRE = script(import.meta.url, 'expire.lua');
const FORGET_STUB = script(import.meta.url, 'forget-stub.lua');

/** Redis does nothing else during a commit, and this many, as 1,000 events to 250 subscribers, cost Redis 7.0 half a second of CPU. */
const MAX_POINTERS = 250_000;

const appliedVersions = z.object({
  updatedAt: z.number(),
  versions: z.array(z.string()),
  deletedAt: z.number().optional(),
});
const resourceState = z.enum(['absent', 'live', 'stub', 'deleted']);
const commitReply = named({
  result: z.enum(['ok', 'resources', 'roster']),
  toWake: z.array(z.string()).default([]),
  due: z.number().default(0),
  hasRefusals: flag,
});
type CommitResult = Pick<z.output<typeof commitReply>, 'result' | 'hasRefusals'>;

/** The newest time applied from a watched server, the versions applied since it was reached, and the time of the last deletion. */
export type AppliedVersions = z.output<typeof appliedVersions>;

export interface StoredResource {
  ref: Ref;
  /** 0 if it was never written. */
  version: number;
  state: z.output<typeof resourceState>;
  /** JSON, when it is live or a stub. */
  text?: string;
  upstream?: AppliedVersions;
}

export interface Commit {
  now: number;
  /** Everything that the decision rested on. The commit fails if any of it has changed. */
  read: StoredResource[];
  rosterVersion: number | undefined;
  /** One that `keepsText` is not sealed and written again: only its retention starts anew. */
  writes: (StoredResource & { expires: boolean; keepsText: boolean })[];
  /** Of one without subscriptions, only the alert's record is stored. */
  events: NewEvent[];
  /** Who has caused them. */
  by: string | undefined;
}

function parseApplied(stored: string | null | undefined): AppliedVersions | undefined {
  return stored ? appliedVersions.parse(JSON.parse(stored)) : undefined;
}

export class Resources {
  constructor(
    private readonly connection: Connection,
    private readonly sealer: Sealer,
    private readonly keys: IndexKeys,
    private readonly wakeups: Wakeups,
  ) {}

  async read(tenant: string, ref: Ref): Promise<StoredResource> {
    const key = tenantKey(tenant, 'resource', ref);
    const [[version, state, sealed, upstream], lastForgotten] = await this.connection.call((redis) =>
      Promise.all([
        redis.hmget(key, 'version', 'state', 'sealed', 'upstream'),
        redis.hget(tenantKey(tenant, 'forgotten'), createHash('sha1').update(ref).digest('hex')),
      ]),
    );
    return {
      ref,
      version: Number(version ?? lastForgotten),
      state: resourceState.parse(state ?? 'absent'),
      text: sealed ? this.sealer.open(sealed, key) : undefined,
      upstream: parseApplied(upstream),
    };
  }

  /** What a watched server's resource has had applied, without unsealing it. */
  async applied(tenant: string, ref: Ref): Promise<AppliedVersions | undefined> {
    return parseApplied(
      await this.connection.call((redis) => redis.hget(tenantKey(tenant, 'resource', ref), 'upstream')),
    );
  }

  /** The result is `ok`, or which of the things that were read has changed. */
  async commit(tenant: string, commit: Commit): Promise<CommitResult> {
    const { events, by } = commit;
    if (events.reduce((sum, { subscriptions }) => sum + subscriptions.length, 0) > MAX_POINTERS) {
      throw tooLarge(`This transaction would cause over ${MAX_POINTERS} notifications; split it.`);
    }
    const reply = await this.keys.runDurably(COMMIT, tenant, (terms) => ({
      now: commit.now,
      onlyDeletes: commit.writes.every(({ state }) => state === 'deleted'),
      rosterVersion: commit.rosterVersion,
      expected: Object.fromEntries(commit.read.map(({ ref, version }) => [ref, version])),
      writes: commit.writes.map(({ ref, version, state, text, upstream, expires, keepsText }) => ({
        ref,
        expires,
        terms: keepsText ? undefined : terms.ofResource({ ref, text }),
        fields: {
          version,
          state,
          sealed: keepsText ? undefined : this.seal(tenant, ref, text),
          upstream: JSON.stringify(upstream),
        },
      })),
      events: events.map(({ snapshot, topic, subscriptions }) => ({
        ...(subscriptions.length > 0 ? sealEvent(this.sealer, tenant, snapshot) : { id: snapshot.id }),
        alert: { ...terms.ofEvent(snapshot), topic, by },
        subscriptions,
      })),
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

  /** Resources whose last write was at or before the given time. */
  writtenBefore(tenant: string, before: number, limit: number): Promise<Ref[]> {
    return this.connection.call((redis) =>
      redis.zrangebyscore(tenantKey(tenant, 'written'), '-inf', before, 'LIMIT', 0, limit),
    );
  }

  async expire(
    tenant: string,
    { ref, version }: StoredResource,
    before: number,
    stub: { text: string; mayGo: boolean } | undefined,
  ): Promise<void> {
    const sealed = this.seal(tenant, ref, stub?.text);
    const stubbedAt = stub?.mayGo ? Date.now() : undefined;
    await this.connection.run(EXPIRE, tenant, { ref, version, before, sealed, stubbedAt });
  }

  /** The stubs that may go, and were made at or before the given time. */
  stubbedBefore(tenant: string, before: number, limit: number): Promise<Ref[]> {
    return this.connection.call((redis) =>
      redis.zrangebyscore(tenantKey(tenant, 'stubs'), '-inf', before, 'LIMIT', 0, limit),
    );
  }

  /** One that `stays` is only taken off that list. */
  async forgetStub(tenant: string, ref: Ref, before: number, stays: boolean): Promise<void> {
    await this.connection.run(FORGET_STUB, tenant, { ref, before, stays });
  }

  private seal(tenant: string, ref: Ref, text: string | undefined): string | undefined {
    return text === undefined ? undefined : this.sealer.seal(text, tenantKey(tenant, 'resource', ref));
  }
}
