// What a restore brings back to life. Some of it may have been deleted or revoked since the backup, for good reason.
import { z } from 'zod';
import { globalKey, tenantKey } from '../redis/keys.js';
import type { Connection } from '../redis/connection.js';
import type { Cipher } from '../store/encryption/cipher.js';
import { type TokenRecord, Tokens } from '../store/tokens/tokens.js';

export interface RevivedSubscription {
  tenant: string;
  id: string;
  owner: string;
  status: string;
  /** Not masked. */
  endpoint: string;
  paused: boolean;
}

export interface Revived {
  subscriptions: RevivedSubscription[];
  tokens: TokenRecord[];
}

const IN_FLIGHT = 200;

const storedFields = z.tuple([z.string(), z.string(), z.string(), z.string()]);
const definition = z.object({ endpoint: z.string() });

/** Lists the subscriptions and the valid tokens, pausing the former if asked. No broker may be running on the store. */
export async function listRevived(connection: Connection, cipher: Cipher, pause: boolean): Promise<Revived> {
  const now = Date.now();
  const revive = async (tenant: string, id: string): Promise<RevivedSubscription> => {
    const key = tenantKey(tenant, 'subscription', id);
    const [owner, status, pausedAt, sealed] = storedFields.parse(
      await connection.call((redis) => redis.hmget(key, 'owner', 'status', 'pausedAt', 'sealed')),
    );
    const wasPaused = Number(pausedAt) > 0;
    if (pause && !wasPaused) await connection.call((redis) => redis.hset(key, 'pausedAt', now));
    const { endpoint } = definition.parse(JSON.parse(cipher.decrypt(sealed, key)));
    return { tenant, id, owner, status, endpoint, paused: pause || wasPaused };
  };

  const membersOf = async (key: string): Promise<string[]> =>
    (await connection.call((redis) => redis.smembers(key))).sort();
  const subscriptions: RevivedSubscription[] = [];
  for (const tenant of await membersOf(globalKey('tenants'))) {
    const ids = await membersOf(tenantKey(tenant, 'subscriptions'));
    while (ids.length > 0)
      subscriptions.push(...(await Promise.all(ids.splice(0, IN_FLIGHT).map((id) => revive(tenant, id)))));
  }
  const tokens = (await new Tokens(connection).list()).filter(({ expiresAt = Infinity }) => expiresAt > now);
  return { subscriptions, tokens };
}
