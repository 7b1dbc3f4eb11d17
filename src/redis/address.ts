// Where Redis is, and how each kind of connection behaves while it is away.
import { isIP } from 'node:net';
import { unescape } from 'node:querystring';
import type { RedisOptions } from 'ioredis';
import { secureContextFor } from '../config/certificates.js';
import type { Settings } from '../config/settings.js';
import { SetupError } from '../config/setup-error.js';

export type RedisAddress = Omit<RedisOptions, 'replyMapping'> & {
  /** Why Redis does not answer, where the broker runs it and so can know. */
  whyAway?: () => string | undefined;
};

const RECONNECT_MS = 200;

/** Longer than any script runs. A Redis that is silent for this long counts as away. */
export const SILENCE_MS = 4000;

/** The longest that a BullMQ worker waits inside Redis for a job. */
const LONGEST_BLOCK_MS = 10_000;

function databaseOf(url: URL | undefined): number {
  const path = url?.pathname.slice(1) ?? '';
  if (/^\d{0,9}$/.test(path)) return Number(path);
  throw new SetupError(
    'The path of REDIS_URL must be the number of a database, such as /1; leave it out for database 0, which version 0.1 took for such a path.',
  );
}

/** Where an outside Redis is. With Sentinel, `REDIS_URL` gives only the credentials, the database and TLS. */
export function outsideAddress(settings: Settings): RedisAddress {
  const { REDIS_URL: url, REDIS_SENTINELS: sentinels } = settings;
  const tls = url?.protocol === 'rediss:' ? { secureContext: secureContextFor(settings) } : undefined;
  const access = {
    tls,
    username: unescape(url?.username ?? '') || undefined,
    password: unescape(url?.password ?? '') || settings.REDIS_PASSWORD,
    db: databaseOf(url),
  };
  if (!sentinels) {
    const host = url?.hostname.replace(/^\[|\]$/g, '') ?? '';
    const servername = isIP(host) === 0 ? host : undefined;
    return { ...access, host, port: Number(url?.port) || 6379, tls: tls && { ...tls, servername } };
  }
  return {
    ...access,
    sentinels,
    name: settings.REDIS_SENTINEL_NAME,
    sentinelUsername: settings.REDIS_SENTINEL_USERNAME,
    sentinelPassword: settings.REDIS_SENTINEL_PASSWORD,
    sentinelTLS: tls,
    enableTLSForSentinelMode: tls !== undefined,
    sentinelCommandTimeout: SILENCE_MS,
    sentinelRetryStrategy: () => RECONNECT_MS,
    failoverDetector: true,
  };
}

export function describeAddress({ path, host, port, sentinels }: RedisAddress): string {
  if (sentinels)
    return `the Redis behind the sentinels ${sentinels.map((each) => `${each.host}:${each.port}`).join(', ')}`;
  return `Redis at ${path ?? `${host}:${port}`}`;
}

/** Reconnects for ever, and holds commands until it has. For BullMQ's workers. */
export function waitingOutOutages(address: RedisAddress): RedisAddress {
  return {
    ...address,
    protocol: 2,
    connectTimeout: SILENCE_MS,
    socketTimeout: LONGEST_BLOCK_MS + SILENCE_MS,
    maxRetriesPerRequest: null,
    retryStrategy: () => RECONNECT_MS,
    // After a failover the old primary answers as a replica; only a new connection finds the new one.
    reconnectOnError: (error) => error.message.includes('READONLY'),
  };
}

/** Reconnects for ever, but fails commands at once meanwhile, and never sends one twice. */
export function failingFast(address: RedisAddress): RedisAddress {
  return {
    ...waitingOutOutages(address),
    lazyConnect: true,
    enableOfflineQueue: false,
    autoResendUnfulfilledCommands: false,
    maxRetriesPerRequest: 0,
    socketTimeout: SILENCE_MS,
  };
}
