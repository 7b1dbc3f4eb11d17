// Makes the first connection to Redis, or says in one sentence why it cannot.
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { codeOf, messageOf, SetupError } from '../../config/setup-error.js';
import { describeAddress, failingFast, type RedisAddress } from './address.js';

/** Enough for sentinels to finish a failover that is under way. */
const FIRST_CONNECT_MS = 10_000;

/** Opens a connection that fails fast from then on. Only the first attempt to connect is fatal. */
export async function connect(address: RedisAddress): Promise<Redis> {
  const redis = new Redis(failingFast(address));
  let cause: unknown;
  redis.on('error', (error) => (cause ??= error));
  const deadline = async (): Promise<void> => {
    // `connect` is the state of a Redis that has answered and is still loading its files.
    do await sleep(FIRST_CONNECT_MS, undefined, { ref: false });
    while (redis.status === 'connect');
    throw new Error('no answer');
  };
  try {
    await Promise.race([redis.connect(), deadline()]);
    return redis;
  } catch (error) {
    redis.disconnect();
    const reason = codeOf(cause) ?? messageOf(cause ?? error).replace(/\.$/, '');
    const setting = address.sentinels ? 'REDIS_SENTINELS and REDIS_SENTINEL_NAME' : 'REDIS_URL';
    throw new SetupError(`Cannot use ${describeAddress(address)} (${reason}); check that it runs, and ${setting}.`);
  }
}
