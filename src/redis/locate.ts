// Chooses between an outside Redis and one that the broker runs itself.
import { openDataFolder } from '../config/data-folder.js';
import { type Settings, usesOwnRedis } from '../config/settings.js';
import { connect } from './connect.js';
import type { Announcer } from './own/launch.js';
import { OwnRedis } from './own/own-redis.js';
import { outsideAddress, type RedisAddress } from './address.js';

export interface RedisInUse {
  address: RedisAddress;
  /** For `serve` alone: a command may lack its settings, and a restore must not run into the limit. */
  limitMemory: () => Promise<void>;
  stop: () => Promise<void>;
}

async function admits(address: RedisAddress): Promise<boolean> {
  try {
    (await connect(address)).disconnect();
    return true;
  } catch {
    return false;
  }
}

/** The client certificate may be meant for EHRs alone. A Redis with `tls-auth-clients optional` then takes none, but not that one. */
async function acceptedAddress(settings: Settings, log: Announcer): Promise<RedisAddress> {
  const address = outsideAddress(settings);
  if (!address.tls || settings.BROKER_CLIENT_CERT_FILE === undefined || (await admits(address))) return address;
  const anonymous = outsideAddress({ ...settings, BROKER_CLIENT_CERT_FILE: undefined });
  if (!(await admits(anonymous))) return address;
  log.info('Redis does not take the certificate in BROKER_CLIENT_CERT_FILE, so the broker connects to it without one.');
  return anonymous;
}

/** The Redis that the settings name or, if they name none, the broker's own. */
export async function locateRedis(settings: Settings, log: Announcer): Promise<RedisInUse> {
  if (usesOwnRedis(settings)) {
    const own = await OwnRedis.start(openDataFolder(settings), log);
    const limitMemory = (): Promise<void> => own.limitMemory(settings.BROKER_REDIS_MAXMEMORY);
    return { address: own.address, limitMemory, stop: () => own.stop() };
  }
  if (settings.BROKER_REDIS_MAXMEMORY !== undefined) {
    log.warn("BROKER_REDIS_MAXMEMORY is only for the broker's own Redis; set maxmemory on the outside one.");
  }
  const address = await acceptedAddress(settings, log);
  // Not refused, since version 0.1 ran with such a URL; not quoted, since it may hold a password.
  if (settings.REDIS_URL?.search || settings.REDIS_URL?.hash) {
    log.warn(
      `What follows ? or # in REDIS_URL is ignored, and the data is in database ${address.db}; remove it, and give a database as the path, a password as REDIS_PASSWORD, and TLS as rediss://.`,
    );
  }
  return { address, limitMemory: () => Promise.resolve(), stop: () => Promise.resolve() };
}
