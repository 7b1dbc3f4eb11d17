// Ends a key rotation by encrypting every value anew, while the broker runs. Each process announces its key for that.
import { setTimeout as sleep } from 'node:timers/promises';
import { SetupError } from '../../config/setup-error.js';
import type { Connection } from '../../redis/connection.js';
import { formatOf, recordKey } from '../format.js';
import { globalKey, holdsEncryptedValue, transientKey } from '../../redis/keys.js';
import { durableKeys } from '../../redis/scan.js';
import { script } from '../../redis/script.js';
import { untilStagedAreGone } from '../commit/staging.js';
import type { Cipher } from './cipher.js';

const RESEAL = script(import.meta.url, 'reseal.lua');

/** One to do the work, one for what was being written meanwhile, one to find nothing. */
const MAX_PASSES = 3;

const IN_USE_MS = 3000;
const OTHER_KEY_IN_USE =
  'A running broker seals with another key; first restart every process with the same BROKER_SECRET_KEY as this command.';

/** Release 0.1 announces its key under a name that later ones do not use, which is the only sign that it is running. */
const FIRST_RELEASE_SIGN = 'sealing';
const SIGN = 'sealing-with';

/** Keeps showing which key this process encrypts with, until the returned function is called. */
export function announceKey(connection: Connection, { currentKeyId }: Cipher): () => void {
  const announce = (): void =>
    void connection
      .call((redis) => redis.set(transientKey(SIGN, currentKeyId), '', 'PX', IN_USE_MS))
      .catch(() => undefined);
  const timer = setInterval(announce, IN_USE_MS / 3);
  announce();
  return () => clearInterval(timer);
}

/** Whether a process has lately announced one of the store's keys, other than `except`, under one of these names. */
function isAnnounced(connection: Connection, signs: string[], except?: string): Promise<boolean> {
  return connection.call(async (redis) => {
    const keyIds = (await redis.smembers(globalKey('key-ids'))).filter((keyId) => keyId !== except);
    const announcements = signs.flatMap((sign) => keyIds.map((keyId) => transientKey(sign, keyId)));
    return announcements.length > 0 && (await redis.exists(announcements)) > 0;
  });
}

/** A process of release 0.1 does not notice a newer format, and would go on writing in its own. */
export async function requireFirstReleaseStopped(connection: Connection): Promise<void> {
  const isRunning = (): Promise<boolean> => isAnnounced(connection, [FIRST_RELEASE_SIGN]);
  if ((await formatOf(connection)) > 1 && !(await isRunning())) return;
  // In this time the sign of a process that has just stopped lapses, and one that was briefly cut off renews its sign.
  await sleep(IN_USE_MS);
  if (await isRunning()) {
    throw new SetupError(
      'A process of maia-broker 0.1 is running on this store; stop all processes of that release first, and then start this one. The store was not changed.',
    );
  }
}

/** A broker that lacks the new key could not decrypt what is encrypted anew. */
async function requireOnlyKeyInUse(connection: Connection, { currentKeyId }: Cipher): Promise<void> {
  const isOtherInUse = (): Promise<boolean> => isAnnounced(connection, [SIGN, FIRST_RELEASE_SIGN], currentKeyId);
  // The announcement of a process that has just stopped needs a moment to lapse.
  if ((await isOtherInUse()) && (await sleep(IN_USE_MS).then(isOtherInUse))) throw new SetupError(OTHER_KEY_IN_USE);
}

async function resealAll(connection: Connection, cipher: Cipher): Promise<number> {
  let count = 0;
  for await (const keys of durableKeys(connection)) {
    await Promise.all(
      keys.filter(holdsEncryptedValue).map(async (key) => {
        const old = await connection.call((redis) => redis.hget(key, 'sealed'));
        if (old === null || cipher.isCurrent(old)) return;
        count += 1;
        await connection.run(RESEAL, '', { key, old, new: cipher.reseal(old, key) });
      }),
    );
  }
  return count;
}

/** Encrypts everything with the newest key, after which the others can be dropped. Returns how many values it changed. */
export async function finishKeyRotation(connection: Connection, cipher: Cipher): Promise<number> {
  await requireOnlyKeyInUse(connection, cipher);
  await recordKey(connection, cipher);
  // A process with the old key may have left some.
  await untilStagedAreGone(connection);
  let total = 0;
  for (let pass = 0; pass < MAX_PASSES; pass += 1) {
    const count = await resealAll(connection, cipher);
    total += count;
    if (count > 0) continue;
    await connection.durably(async (redis) => {
      const retired = (await redis.smembers(globalKey('key-ids'))).filter((keyId) => keyId !== cipher.currentKeyId);
      if (retired.length > 0) await redis.srem(globalKey('key-ids'), retired);
    });
    return total;
  }
  throw new SetupError(OTHER_KEY_IN_USE);
}
