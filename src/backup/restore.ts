// Fills an empty store from a backup, in a way that can be repeated if it breaks off.
import type { Redis } from 'ioredis';
import { messageOf, SetupError } from '../config/setup-error.js';
import type { Connection } from '../redis/connection.js';
import { formatOf, requireKeys, requireKnownFormat, RESTORE_MARK } from '../store/format.js';
import { FORMAT_KEY, globalKey } from '../redis/keys.js';
import { Losses } from '../store/losses/losses.js';
import { durableKeys } from '../redis/scan.js';
import type { Cipher } from '../store/encryption/cipher.js';
import { type BackupLine, formatOfBackup, readBackupFile } from './file.js';
import { listRevived, type Revived } from './revived.js';

/** An even number, since hashes and sorted sets come in pairs. */
const VALUES_PER_COMMAND = 2000;
const LINES_IN_FLIGHT = 200;

function apply(redis: Redis, [key, word, values]: BackupLine): Promise<unknown> {
  const isCommand = word === word.toUpperCase();
  if (isCommand) return redis.call(word, [key, ...values]);
  // Unlike DEL, this takes no time that grows with the key.
  const writes: Promise<unknown>[] = [redis.unlink(key)];
  for (let start = 0; start < values.length; start += VALUES_PER_COMMAND) {
    const part = values.slice(start, start + VALUES_PER_COMMAND);
    if (word === 'hash') writes.push(redis.hset(key, ...part));
    if (word === 'list') writes.push(redis.rpush(key, ...part));
    if (word === 'set') writes.push(redis.sadd(key, ...part));
    // Redis lists a member before its score, and takes it after.
    if (word === 'zset') writes.push(redis.zadd(key, ...part.reverse()));
  }
  return Promise.all(writes);
}

/** What an unfinished restore has left is cleared; anything else is somebody's data. */
async function requireEmpty(connection: Connection): Promise<void> {
  requireKnownFormat(await formatOf(connection), 'The store');
  const unfinished = await connection.call((redis) => redis.get(RESTORE_MARK));
  for await (const keys of durableKeys(connection)) {
    if (unfinished !== null) await connection.call((redis) => redis.unlink(keys));
    else if (keys.some((key) => key !== globalKey('key-ids') && key !== globalKey('clock'))) {
      throw new SetupError('The store is not empty; restore into a new BROKER_DATA_DIR or an empty Redis.');
    }
  }
}

async function fill(connection: Connection, cipher: Cipher, path: string, paused: boolean): Promise<Revived> {
  const format = await formatOfBackup(path);
  await connection.call((redis) => redis.mset(RESTORE_MARK, '', FORMAT_KEY, format));
  const batch: BackupLine[] = [];
  const flush = (): Promise<unknown> =>
    connection.call((redis) => Promise.all(batch.splice(0).map((line) => apply(redis, line))));
  for await (const line of readBackupFile(path)) if (batch.push(line) >= LINES_IN_FLIGHT) await flush();
  await flush();
  // The mark still keeps brokers away, so nothing can be sent before the pause.
  const revived = await listRevived(connection, cipher, paused);
  await new Losses(connection).noteRestore();
  await connection.durably((redis) => redis.del(RESTORE_MARK));
  return revived;
}

/** Checks the file, the keys and the store before it writes anything. */
export async function restore(connection: Connection, cipher: Cipher, path: string, paused: boolean): Promise<Revived> {
  let keyIds: string[] = [];
  for await (const [key, , values] of readBackupFile(path)) if (key === globalKey('key-ids')) keyIds = values;
  requireKeys(cipher, keyIds, path);
  await requireEmpty(connection);

  try {
    return await fill(connection, cipher, path, paused);
  } catch (error) {
    if (!messageOf(error).startsWith('OOM ')) throw error;
    throw new SetupError(
      `${path} does not fit into this Redis; raise its maxmemory (in compose, REDIS_MAXMEMORY), and run the restore again.`,
    );
  }
}
