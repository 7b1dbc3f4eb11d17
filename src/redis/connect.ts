// Makes the first connection to Redis, or says in one sentence why it cannot.
import { setTimeout as sleep } from 'node:timers/promises';
import { Redis } from 'ioredis';
import { codeOf, messageOf, SetupError } from '../config/setup-error.js';
import { describeAddress, failingFast, type RedisAddress, SILENCE_MS } from './address.js';
import { parseInfo, whyUnsuitable } from './info.js';
import { explainHandshake, explainRefusal } from './refusals.js';

/** Enough for sentinels to finish a failover that is under way. */
const FIRST_CONNECT_MS = 10_000;

const LOOKS = 10;

/**
 * Drops a connection on which Redis has stopped answering. ioredis's own timer would also do that after a pause of this
 * process, with the answers waiting unread, and so fail every request that is under way.
 * It counts looks and not time, since the socket is read between any two of them, however late they come.
 */
function dropWhenSilent(redis: Redis): void {
  redis.on('connect', () => {
    const { stream } = redis;
    let bytesRead = 0;
    let silentLooks = 0;
    const timer = setInterval(() => {
      const isSilent = redis.commandQueue.length > 0 && stream.bytesRead === bytesRead;
      ({ bytesRead } = stream);
      silentLooks = isSilent ? silentLooks + 1 : 0;
      if (silentLooks > LOOKS) stream.destroy(new Error(`no answer for ${SILENCE_MS} ms`));
    }, SILENCE_MS / LOOKS).unref();
    stream.once('close', () => clearInterval(timer));
  });
}

function isRefusedDatabase(error: unknown): boolean {
  return (
    error instanceof Error && /DB index|invalid database|SELECT is not allowed|['`]select['`]/i.test(error.message)
  );
}

/** A client that stays away while its database is refused. ioredis would only report that, and use database 0. */
export function newClient(options: RedisAddress): Redis {
  const redis = new Redis(options);
  return redis.on('error', (error) => {
    if (isRefusedDatabase(error)) redis.stream.destroy();
  });
}

/** Opens a connection that fails fast from then on. Only the first attempt to connect is fatal. */
export async function connect(address: RedisAddress): Promise<Redis> {
  const redis = newClient({ ...failingFast(address), socketTimeout: undefined });
  dropWhenSilent(redis);
  let cause: unknown;
  // A refusal says more than what came before it, such as a sentinel that is down.
  redis.on('error', (error) => (cause = explainRefusal(error) === undefined ? (cause ?? error) : error));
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
    if (isRefusedDatabase(cause)) {
      // A server that has no databases at all needs another remedy.
      (await connectToSuitable({ ...address, db: 0 })).disconnect();
      throw new SetupError(
        `Cannot use ${describeAddress(address)}: it has no database ${address.db} for this user; end REDIS_URL with one that it has, such as /0, which version 0.1 took instead.`,
      );
    }
    const known = address.whyAway?.();
    if (known !== undefined) throw new SetupError(`Cannot use the store: ${known}.`);
    const refusal = explainRefusal(cause) ?? (await explainHandshake(address));
    if (refusal !== undefined) throw new SetupError(`Cannot use ${describeAddress(address)}: ${refusal}.`);
    const reason = codeOf(cause) ?? messageOf(cause ?? error).replace(/\.$/, '');
    const setting = address.sentinels ? 'REDIS_SENTINELS and REDIS_SENTINEL_NAME' : 'REDIS_URL';
    throw new SetupError(`Cannot use ${describeAddress(address)} (${reason}); check that it runs, and ${setting}.`);
  }
}

/** Like `connect`, but also refuses a server of the wrong kind. */
export async function connectToSuitable(address: RedisAddress): Promise<Redis> {
  const redis = await connect(address);
  try {
    const fault = whyUnsuitable(parseInfo(await redis.info()));
    if (fault !== undefined) throw new SetupError(`Cannot use ${describeAddress(address)}: it ${fault}.`);
    return redis;
  } catch (error) {
    redis.disconnect();
    if (error instanceof SetupError) throw error;
    const reason = address.whyAway?.() ?? `it did not answer INFO (${messageOf(error)}); an ACL user needs +info`;
    throw new SetupError(`Cannot use ${describeAddress(address)}: ${reason}.`);
  }
}
