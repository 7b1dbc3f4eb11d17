// Reads what a Redis says of itself, and knows the kinds of server on which no command of the broker can work.
export type Info = Map<string, string | undefined>;

/** Sorted-set and list commands that the scripts and BullMQ use came with 6.2. */
export const OLDEST_REDIS = '6.2';
export const UPGRADE_ADVICE = "install a newer one (on Ubuntu 22.04, from Redis's own APT repository)";
export const DEFAULT_USER_ADVICE = "put `user default off ~* &* +@all` into Redis's configuration or ACL file";

export function parseInfo(text: string): Info {
  return new Map([...text.matchAll(/^(\w+):(.*?)\r?$/gm)].map(([, name = '', value]) => [name, value]));
}

export function isOlderThan(version: string, other: string): boolean {
  return version.localeCompare(other, 'en', { numeric: true }) < 0;
}

export function isTooOld(version: string): boolean {
  return isOlderThan(version, OLDEST_REDIS);
}

/** An error is "unexpected" if Redis met it in what it loaded. The file keeps those writes until it is rewritten. */
function hasSkippedWrites(info: Info): boolean {
  return Number(info.get('unexpected_error_replies')) > 0 && info.has('errorstat_NOPERM');
}

/** The fault and its remedy, to follow the word "it". */
export function whyUnsuitable(info: Info): string | undefined {
  const version = info.get('redis_version') ?? OLDEST_REDIS;
  const mode = info.get('redis_mode') ?? info.get('server_mode');
  const faults = [
    mode === 'sentinel' && 'is a sentinel; name it in REDIS_SENTINELS, with REDIS_SENTINEL_NAME, and not in REDIS_URL',
    isTooOld(version) && `is too old (${version}), since the broker needs ${OLDEST_REDIS} or later; ${UPGRADE_ADVICE}`,
    (mode === 'cluster' || info.get('cluster_enabled') === '1') &&
      'runs in cluster mode, which the broker does not support; use one with cluster-enabled no, and Sentinel for failover',
    info.get('role') === 'slave' &&
      'is a replica, which takes no writes; point REDIS_URL at its primary, or use REDIS_SENTINELS',
    hasSkippedWrites(info) &&
      `skipped stored alerts when it started, because it loads them with the rights of the user "default"; ${DEFAULT_USER_ADVICE}, and restart Redis, which brings them back unless its append-only file has been rewritten`,
  ];
  return faults.find((each) => each !== false);
}
