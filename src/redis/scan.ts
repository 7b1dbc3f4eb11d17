// Walks over all stored keys, or over one that may be large, without blocking Redis.
import type { Redis } from 'ioredis';
import type { Connection } from './connection.js';
import { isDurableKey, ROOT } from './keys.js';

const STEP = 200;
const ITEMS_STEP = 1000;

type Scan = (redis: Redis, cursor: string) => Promise<[next: string, items: string[]]>;

async function* stepsOf(connection: Connection, scan: Scan): AsyncGenerator<string[]> {
  let cursor = '0';
  do {
    const [next, items] = await connection.call((redis) => scan(redis, cursor));
    cursor = next;
    yield items;
  } while (cursor !== '0');
}

/** In small batches, which may be empty. A key that is there throughout comes at least once. */
export function keysStartingWith(connection: Connection, prefix: string): AsyncGenerator<string[]> {
  return stepsOf(connection, (redis, cursor) => redis.scan(cursor, 'MATCH', `${prefix}*`, 'COUNT', STEP));
}

/** The same for the keys that hold state. */
export async function* durableKeys(connection: Connection): AsyncGenerator<string[]> {
  for await (const keys of keysStartingWith(connection, ROOT)) {
    const durable = keys.filter(isDurableKey);
    if (durable.length > 0) yield durable;
  }
}

/** Each member of a set that is there throughout, in order. */
export async function membersOf(connection: Connection, key: string): Promise<string[]> {
  const members = new Set<string>();
  for await (const step of stepsOf(connection, (redis, cursor) => redis.sscan(key, cursor, 'COUNT', ITEMS_STEP)))
    for (const member of step) members.add(member);
  return [...members].sort();
}

/** The value of each field of a hash that is there throughout, as `read` makes it. */
export async function valuesOf<Value>(
  connection: Connection,
  key: string,
  read: (text: string) => Value,
): Promise<Value[]> {
  const values = new Map<string | undefined, Value>();
  for await (const step of stepsOf(connection, (redis, cursor) => redis.hscan(key, cursor, 'COUNT', ITEMS_STEP)))
    for (const [at, text] of step.entries()) if (at % 2 === 1) values.set(step[at - 1], read(text));
  return [...values.values()];
}
