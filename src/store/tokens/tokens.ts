// Keeps the hashes of access tokens, and with them whose subscriptions may be sent to.
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import type { Connection } from '../../redis/connection.js';
import { globalKey, tenantKey } from '../../redis/keys.js';
import { named } from '../../redis/reply.js';
import { valuesOf } from '../../redis/scan.js';
import { script } from '../../redis/script.js';
import { TAKEOVER_MS } from '../schedule/leases.js';

const SAVE = script(import.meta.url, 'save.lua');
const NOTE_JWT = script(import.meta.url, 'note-jwt.lua');

/** The expiry of a token that has none: the year 5138. */
const NEVER = 1e14;

/** Among an owner's credentials, this id stands for all its JWTs. */
const JWT_ID = 'jwt';

const TURN_POLL_MS = 20;

const saveReply = z.array(named({ id: z.string(), holder: z.string() }));

export const TOKEN_ROLES = ['subscriber', 'publisher', 'operator'] as const;

const tokenRecord = z.object({
  id: z.string(),
  name: z.string(),
  role: z.enum(TOKEN_ROLES),
  tenant: z.string(),
  hash: z.string(),
  createdAt: z.number(),
  expiresAt: z.number().optional(),
});
export type TokenRecord = z.output<typeof tokenRecord>;

/** Tokens are looked up for every request and never cached, so a revocation holds at once in every process. */
export class Tokens {
  constructor(private readonly connection: Connection) {}

  async find(id: string): Promise<TokenRecord | undefined> {
    const text = await this.connection.call((redis) => redis.hget(globalKey('tokens'), id));
    return text === null ? undefined : tokenRecord.parse(JSON.parse(text));
  }

  async list(): Promise<TokenRecord[]> {
    const tokens = await valuesOf(this.connection, globalKey('tokens'), (text) => tokenRecord.parse(JSON.parse(text)));
    return tokens.sort((a, b) => a.createdAt - b.createdAt);
  }

  async add(token: TokenRecord): Promise<void> {
    await this.save(token, JSON.stringify(token));
  }

  /**
   * A turn that was under way may have been handed its next event already. So this waits until each has ended, or has
   * had to, and then nothing more goes to a websocket that the token has bound.
   */
  async revoke(token: TokenRecord): Promise<void> {
    const turns = await this.save(token, undefined);
    const giveUpAt = performance.now() + TAKEOVER_MS;
    for (const { id, holder } of turns) {
      const key = tenantKey(token.tenant, 'subscription', id);
      while (
        performance.now() < giveUpAt &&
        (await this.connection.call((redis) => redis.hget(key, 'lease'))) === holder
      )
        await sleep(TURN_POLL_MS);
    }
  }

  /** Whether this name has ever called as a subscriber with a JWT. */
  async hasUsedJwt(tenant: string, owner: string): Promise<boolean> {
    const key = tenantKey(tenant, 'credentials', owner);
    return (await this.connection.call((redis) => redis.hexists(key, JWT_ID))) === 1;
  }

  /**
   * The identity provider has vouched for this name, so the end of its tokens no longer pauses it. That does not end
   * with the JWT, which lives for minutes, while an EHR may receive alerts for months without a call.
   */
  async noteJwt(tenant: string, owner: string): Promise<void> {
    if (await this.hasUsedJwt(tenant, owner)) return;
    await this.connection.runDurably(NOTE_JWT, tenant, { owner, id: JWT_ID, expiresAt: NEVER });
  }

  private async save(
    { id, tenant, name, role, expiresAt = NEVER }: TokenRecord,
    record: string | undefined,
  ): Promise<z.output<typeof saveReply>> {
    const owner = role === 'subscriber' ? name : undefined;
    return saveReply.parse(await this.connection.runDurably(SAVE, tenant, { id, record, owner, expiresAt }));
  }
}
