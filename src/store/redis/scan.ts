// Walks over all stored keys without blocking Redis, for backup, restore and reseal.
import type { Connection } from './connection.js';
import { isDurableKey, ROOT } from '../keys.js';

const STEP = 200;

/** The keys that hold state, in small batches. One that is there throughout comes at least once. */
export async function* durableKeys(connection: Connection): AsyncGenerator<string[]> {
  let cursor = '0';
  do {
    const [next, keys] = await connection.call((redis) => redis.scan(cursor, 'MATCH', `${ROOT}*`, 'COUNT', STEP));
    cursor = next;
    const durable = keys.filter(isDurableKey);
    if (durable.length > 0) yield durable;
  } while (cursor !== '0');
}
