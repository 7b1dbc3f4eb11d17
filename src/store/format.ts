// Keeps a release away from data that it could not read: a newer format, or a key that it lacks.
import { SetupError } from '../config/setup-error.js';
import type { Connection } from '../redis/connection.js';
import { FORMAT, FORMAT_KEY, globalKey, transientKey } from '../redis/keys.js';
import { script } from '../redis/script.js';
import type { Cipher } from './encryption/cipher.js';

/** Set for as long as a restore is under way, and left behind by one that broke off. */
export const RESTORE_MARK = transientKey('restoring');

const RAISE_FORMAT = script(import.meta.url, 'raise-format.lua');
const WATCH_MS = 250;

function unknownFormat(format: number, holder: string): SetupError {
  return new SetupError(
    `${holder} has data format ${format}, but this release knows none after ${FORMAT}; use a newer maia-broker.`,
  );
}

function isKnown(format: number): boolean {
  return format <= FORMAT;
}

export function requireKnownFormat(format: number, holder: string): void {
  if (!isKnown(format)) throw unknownFormat(format, holder);
}

/** A new store has this release's. */
export async function formatOf(connection: Connection): Promise<number> {
  return Number((await connection.call((redis) => redis.get(FORMAT_KEY))) ?? FORMAT);
}

/** Calls back once if the store gets a newer format, as when a newer release migrates it. Returns how to stop looking. */
export function watchFormat(connection: Connection, onChange: (fault: SetupError) => void): () => void {
  const look = async (): Promise<void> => {
    const format = await formatOf(connection).catch(() => FORMAT);
    if (isKnown(format)) return;
    clearInterval(timer);
    onChange(unknownFormat(format, 'The store now'));
  };
  const timer = setInterval(() => void look(), WATCH_MS);
  return () => clearInterval(timer);
}

export function requireKeys(cipher: Cipher, keyIds: string[], holder: string): void {
  const missing = keyIds.filter((keyId) => !cipher.has(keyId));
  if (missing.length > 0) {
    throw new SetupError(
      `${holder} is sealed with a key (id ${missing.join(', ')}) that BROKER_SECRET_KEY (or, without it, secret-key in the data folder) does not contain; add that key, after a comma.`,
    );
  }
}

/** Refuses a store that this release must not touch, and returns the ids of the keys that it is encrypted with. */
export async function inspectFormat(connection: Connection): Promise<string[]> {
  requireKnownFormat(await formatOf(connection), 'The store');
  if (await connection.call((redis) => redis.exists(RESTORE_MARK)))
    throw new SetupError('A restore into this store has not finished; run `maia-broker restore` again.');
  return connection.call((redis) => redis.smembers(globalKey('key-ids')));
}

/** Like `inspectFormat`, for commands that make no sense on a new store. */
export async function inspectUsedStore(connection: Connection): Promise<string[]> {
  const keyIds = await inspectFormat(connection);
  if (keyIds.length === 0) throw new SetupError('This store has never been used; check REDIS_URL and BROKER_DATA_DIR.');
  return keyIds;
}

/** Notes the encryption key. It writes only if that is missing, so a full Redis can still be opened. */
export async function recordKey(connection: Connection, { currentKeyId }: Cipher): Promise<void> {
  await connection.call(async (redis) => {
    if (!(await redis.sismember(globalKey('key-ids'), currentKeyId)))
      await redis.sadd(globalKey('key-ids'), currentKeyId);
  });
}

/**
 * Notes the encryption key, and the format, which keeps older releases from starting on the store. Only a broker does
 * this, so a backup before the upgrade is a way back. Returns whether the format was an earlier one.
 */
export async function recordFormat(connection: Connection, cipher: Cipher): Promise<boolean> {
  const isEarlier = Number(await connection.call((redis) => redis.get(FORMAT_KEY))) < FORMAT;
  if (isEarlier) await connection.run(RAISE_FORMAT, '', {});
  await recordKey(connection, cipher);
  return isEarlier;
}
