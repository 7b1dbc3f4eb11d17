// Reads what a Redis says of itself, and refuses a kind of server on which no command of the broker can work.
import { SetupError } from '../../config/setup-error.js';

export type Info = Map<string, string | undefined>;

/** Sorted-set and list commands that the scripts and BullMQ use came with 6.2. */
export const OLDEST_REDIS = '6.2';
export const UPGRADE_ADVICE = "install a newer one (on Ubuntu 22.04, from Redis's own APT repository)";

export function parseInfo(text: string): Info {
  return new Map([...text.matchAll(/^(\w+):(.*?)\r?$/gm)].map(([, name = '', value]) => [name, value]));
}

export function isTooOld(version: string): boolean {
  return version.localeCompare(OLDEST_REDIS, 'en', { numeric: true }) < 0;
}

/** `server` is how the sentence names it. */
export function requireSuitable(info: Info, server: string): void {
  const version = info.get('redis_version') ?? OLDEST_REDIS;
  const mode = info.get('redis_mode') ?? info.get('server_mode');
  const faults = [
    mode === 'sentinel' && 'is a sentinel; name it in REDIS_SENTINELS, with REDIS_SENTINEL_NAME, and not in REDIS_URL',
    isTooOld(version) && `is too old (${version}), since the broker needs ${OLDEST_REDIS} or later; ${UPGRADE_ADVICE}`,
    (mode === 'cluster' || info.get('cluster_enabled') === '1') &&
      'runs in cluster mode, which the broker does not support; use one with cluster-enabled no, and Sentinel for failover',
    info.get('role') === 'slave' &&
      'is a replica, which takes no writes; point REDIS_URL at its primary, or use REDIS_SENTINELS',
  ];
  const fault = faults.find((each) => each !== false);
  if (fault !== undefined) throw new SetupError(`Cannot use ${server}: it ${fault}.`);
}
