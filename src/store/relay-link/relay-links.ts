// What the broker remembers of its own subscriptions at an upstream server, and the secret that it is called with.
import { z } from 'zod';
import { tenantKey } from '../../redis/keys.js';
import type { Connection } from '../../redis/connection.js';
import { flag, named } from '../../redis/reply.js';
import { script } from '../../redis/script.js';
import type { TaskLock } from '../schedule/task-locks.js';
import type { Cipher } from '../encryption/cipher.js';

const SWAP = script(import.meta.url, 'swap.lua');

const swapReply = named({ swapped: flag });

/** A span of time from which alerts may be missing. */
const miss = z.object({
  id: z.string(),
  from: z.number(),
  until: z.number(),
  /** The events that are known to be missing, for as long as they could be fetched. */
  numbers: z.object({ first: z.number(), last: z.number() }).optional(),
  /** Why the last try did not fetch them. */
  failure: z.string().optional(),
  /** What left it, if neither a skipped number nor a plain interruption did. Its numbers are then never fetched. */
  cause: z.enum(['count-restarted', 'number-reused', 'awaiting-count']).optional(),
});

const storedLink = z.object({
  /** The upstream's base. */
  source: z.string(),
  /** Silence counts from here until something is heard. */
  wantedSince: z.number(),
  heardAt: z.number().optional(),
  /** The best sign so far that this subscription is sent heartbeats. */
  hasSent: z.enum(['neither', 'handshake', 'heartbeat']).optional(),
  /** Where no heartbeats come, a check that finds the subscription active stands in for one. */
  lacksHeartbeats: z.boolean().optional(),
  checkedAt: z.number().optional(),
  /** The upstream's id of the subscription, and the status in which it was last seen. */
  id: z.string().optional(),
  status: z.string().optional(),
  /** Why the upstream has set `error` on a subscription that never worked. */
  statusReason: z.string().optional(),
  /** Why the subscription could not be checked or mended. */
  error: z.string().optional(),
  /** What has befallen the subscription since it was last heard from. */
  interruption: z.enum(['stopped', 'off', 'gone', 'refused']).optional(),
  /** When a process was last able to take a notification, and whether none was for a while since `heardAt`. */
  listenedAt: z.number().optional(),
  wasDeaf: z.boolean().optional(),
  /** A process has started since this time, and no other has yet said that it was there meanwhile. */
  uncoveredFrom: z.number().optional(),
  /** Whether it has shown any number but 1. */
  isNumbered: z.boolean(),
  /** Every event up to this one is taken or in `misses`. None for a subscription whose past is unknown. */
  lastNumber: z.number().optional(),
  /**
   * Numbers whose event may still come as a new one, although they are accounted for: an operator has acknowledged their
   * gap, or a repeat was noted before the request that stored the event.
   */
  excusedNumbers: z.array(z.number()).optional(),
  misses: z.array(miss),
});

/** Releases that did not store `hasSent` could subscribe only where heartbeats are sent. */
const link = storedLink.transform(({ hasSent, ...rest }) => ({
  ...rest,
  hasSent: hasSent ?? (rest.heardAt === undefined ? 'neither' : 'heartbeat'),
}));

export type Miss = z.output<typeof miss>;
export type Link = z.output<typeof link>;

/** One link for each topic. Times are the broker's. */
export class RelayLinks {
  constructor(
    private readonly connection: Connection,
    private readonly cipher: Cipher,
  ) {}

  /** It is encrypted rather than hashed, since each mending of the subscription must send it again. */
  async secret(tenant: string): Promise<string | undefined> {
    const key = tenantKey(tenant, 'relay-link', 'secret');
    const sealed = await this.connection.call((redis) => redis.hget(key, 'sealed'));
    return sealed === null ? undefined : this.cipher.decrypt(sealed, key);
  }

  /** Of several processes that offer one, the first wins. Returns the one that counts. */
  async offerSecret(tenant: string, offered: string): Promise<string> {
    const stored = await this.secret(tenant);
    if (stored !== undefined) return stored;
    const sealed = this.cipher.encrypt(offered, tenantKey(tenant, 'relay-link', 'secret'));
    await this.connection.runDurably(SWAP, tenant, { part: 'secret', field: 'sealed', new: sealed });
    return this.offerSecret(tenant, offered);
  }

  async all(tenant: string): Promise<Map<string, Link>> {
    const texts = await this.connection.call((redis) => redis.hgetall(tenantKey(tenant, 'relay-link', 'topics')));
    return new Map(Object.entries(texts).map(([topic, text]) => [topic, link.parse(JSON.parse(text))]));
  }

  /** The worker and any API process write a link, so `change` is repeated if another was faster. */
  async update(
    tenant: string,
    topic: string,
    change: (stored: Link | undefined) => Link,
    taskLock?: TaskLock,
  ): Promise<Link> {
    const key = tenantKey(tenant, 'relay-link', 'topics');
    for (;;) {
      const old = (await this.connection.call((redis) => redis.hget(key, topic))) ?? undefined;
      const changed = link.parse(change(old === undefined ? undefined : link.parse(JSON.parse(old))));
      const args = { part: 'topics', field: topic, old, new: JSON.stringify(changed), taskLock };
      if (args.new === old || swapReply.parse(await this.connection.runDurably(SWAP, tenant, args)).swapped)
        return changed;
    }
  }
}
