import { SetupError } from '../config/setup-error.js';
import type { Connection } from './connection.js';
import { globalKey, holdsSealedValue } from './keys.js';
import { durableKeys } from './scan.js';
import { script } from './script.js';
import type { Sealer } from './sealer.js';

const RESEAL = script('reseal');

/** One to do the work, one for what was being written meanwhile, one to find nothing. */
const MAX_PASSES = 3;

async function resealAll(connection: Connection, sealer: Sealer): Promise<number> {
  let count = 0;
  for await (const keys of durableKeys(connection)) {
    await Promise.all(
      keys.filter(holdsSealedValue).map(async (key) => {
        const old = await connection.call((redis) => redis.hget(key, 'sealed'));
        if (old === null || sealer.isCurrent(old)) return;
        count += 1;
        await connection.run(RESEAL, '', { key, old, new: sealer.seal(sealer.open(old, key), key) });
      }),
    );
  }
  return count;
}

/** Seals everything with the newest key, after which the others can be dropped. Returns how many values it changed. */
export async function finishKeyRotation(connection: Connection, sealer: Sealer): Promise<number> {
  let total = 0;
  for (let pass = 0; pass < MAX_PASSES; pass += 1) {
    const count = await resealAll(connection, sealer);
    total += count;
    if (count > 0) continue;
    await connection.durably(async (redis) => {
      const retired = (await redis.smembers(globalKey('key-ids'))).filter((keyId) => keyId !== sealer.currentKeyId);
      if (retired.length > 0) await redis.srem(globalKey('key-ids'), retired);
    });
    return total;
  }
  throw new SetupError(
    'A running broker still seals with an old key; restart every process with the new key first in BROKER_SECRET_KEY.',
  );
}
