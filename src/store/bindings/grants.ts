// Keeps what each websocket binding token allows, under the token's hash, where every API process finds it.
import { z } from 'zod';
import { transientKey } from '../../redis/keys.js';
import type { Connection } from '../../redis/connection.js';
import { script } from '../../redis/script.js';

const SAVE = script(import.meta.url, 'save-grant.lua');
const PREFIX = transientKey('grant', '');

/** The longest that a token lasts, and with it a binding. */
export const GRANT_MS = 15 * 60_000;

/** These two bound the memory that one subscriber's tokens can take. A forgotten token ends no binding. */
export const MAX_IDS_PER_GRANT = 1000;
export const MAX_GRANTS_PER_OWNER = 1000;

const grantSchema = z.object({
  tenant: z.string(),
  /** The owner of the subscriptions. */
  name: z.string(),
  /** What the token was asked for with, and whether that is one of the broker's stored tokens, which can be revoked. */
  credential: z.string(),
  isStored: z.boolean(),
  ids: z.array(z.string()),
  expiresAt: z.number(),
});
export type Grant = z.output<typeof grantSchema>;

export class Grants {
  constructor(private readonly connection: Connection) {}

  async save(hash: string, grant: Grant): Promise<void> {
    await this.connection.runDurably(SAVE, grant.tenant, {
      prefix: PREFIX,
      list: transientKey('grants', grant.tenant, grant.name),
      hash,
      grant: JSON.stringify(grant),
      forMs: GRANT_MS,
      limit: MAX_GRANTS_PER_OWNER,
    });
  }

  /** Nothing for a token that is unknown or has expired. */
  async find(hash: string): Promise<Grant | undefined> {
    const text = await this.connection.call((redis) => redis.get(PREFIX + hash));
    const grant = text === null ? undefined : grantSchema.parse(JSON.parse(text));
    return grant && grant.expiresAt > Date.now() ? grant : undefined;
  }
}
