// Keeps a release away from data that it could not read: a newer format, or a key that it lacks.
import { SetupError } from '../config/setup-error.js';
import type { Connection } from './redis/connection.js';
import { FORMAT, FORMAT_KEY, globalKey, transientKey } from './keys.js';
import type { Sealer } from './sealing/sealer.js';

/** Set for as long as a restore is under way, and left behind by one that broke off. */
export const RESTORE_MARK = transientKey('restoring');

const WATCH_MS = 250;

function unknownFormat(format: number, holder: string): SetupError {
  return new SetupError(
    `${holder} has data format ${format}, but this release knows format ${FORMAT}; use a newer maia-broker.`,
  );
}

export function requireKnownFormat(format: number, holder: string): void {
  if (format !== FORMAT) throw unknownFormat(format, holder);
}

/** Calls back once if the store gets another format, as when a newer release migrates it. Returns how to stop looking. */
export function watchFormat(connection: Connection, onChange: (fault: SetupError) => void): () => void {
  const look = async (): Promise<void> => {
    const format = await connection.call((redis) => redis.get(FORMAT_KEY)).catch(() => null);
    if (Number(format ?? FORMAT) === FORMAT) return;
    clearInterval(timer);
    onChange(unknownFormat(Number(format), 'The store now'));
  };
  const timer = setInterval(() => void look(), WATCH_MS);
  return () => clearInterval(timer);
}

export function requireKeys(sealer: Sealer, keyIds: string[], holder: string): void {
  const missing = keyIds.filter((keyId) => !sealer.has(keyId));
  if (missing.length > 0) {
    throw new SetupError(
      `${holder} is sealed with a key (id ${missing.join(', ')}) that BROKER_SECRET_KEY (or, without it, secret-key in the data folder) does not contain; add that key, after a comma.`,
    );
  }
}

/** Refuses a store that this release must not touch, and returns the ids of the keys that it is sealed with. */
export async function inspectFormat(connection: Connection): Promise<string[]> {
  const [format, restoring] = await connection.call((redis) => redis.mget(FORMAT_KEY, RESTORE_MARK));
  requireKnownFormat(Number(format ?? FORMAT), 'The store');
  if (restoring !== null)
    throw new SetupError('A restore into this store has not finished; run `maia-broker restore` again.');
  return connection.call((redis) => redis.smembers(globalKey('key-ids')));
}

/** Like `inspectFormat`, for commands that make no sense on a new store. */
export async function inspectUsedStore(connection: Connection): Promise<string[]> {
  const keyIds = await inspectFormat(connection);
  if (keyIds.length === 0) throw new SetupError('This store has never been used; check REDIS_URL and BROKER_DATA_DIR.');
  return keyIds;
}

/** Notes the format and the sealing key. It writes only what is missing, so a full Redis can still be opened. */
export async function recordFormat(connection: Connection, { currentKeyId }: Sealer): Promise<void> {
  await connection.call(async (redis) => {
    if (await redis.sismember(globalKey('key-ids'), currentKeyId)) return;
    await Promise.all([redis.setnx(FORMAT_KEY, FORMAT), redis.sadd(globalKey('key-ids'), currentKeyId)]);
  });
}
