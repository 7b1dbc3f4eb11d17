// Chooses between an outside Redis and one that the broker runs itself.
import { openDataFolder } from '../../config/data-folder.js';
import { type Settings, usesOwnRedis } from '../../config/settings.js';
import { OwnRedis } from './own/own-redis.js';
import { outsideAddress, type RedisAddress } from './address.js';

export interface RedisInUse {
  address: RedisAddress;
  stop: () => Promise<void>;
}

/** The Redis that the settings name or, if they name none, the broker's own. */
export async function locateRedis(settings: Settings, announce: (message: string) => void): Promise<RedisInUse> {
  if (usesOwnRedis(settings)) return OwnRedis.start(openDataFolder(settings), announce);
  return { address: outsideAddress(settings), stop: () => Promise.resolve() };
}
