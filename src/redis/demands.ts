// What the broker demands of a Redis that is to hold alerts. It never asks CONFIG, which managed ones forbid.
import type { Redis } from 'ioredis';
import { ROOT } from './keys.js';
import { DEFAULT_USER_ADVICE, type Info, isOlderThan, parseInfo, whyUnsuitable } from './info.js';

export interface Findings {
  /** Why this Redis must not be used, with the remedy. It follows the word "it". */
  fault?: string;
  warnings: string[];
}

const KEY = `${ROOT}key`;

/** One command for each kind of data that the scripts write. They are only tried, and never run. */
const WRITES = [
  ['SELECT', '0'],
  ['DEL', KEY],
  ['RENAME', KEY, KEY],
  ['SET', KEY, ''],
  ['HSET', KEY, '', ''],
  ['RPUSH', KEY, ''],
  ['SADD', KEY, ''],
  ['ZADD', KEY, '0', ''],
];

/** A refused command would count in Redis's statistics, from which `whyUnsuitable` reads whether writes were skipped. */
const MAY_DRY_RUN = "return redis.acl_check_cmd('ACL', 'DRYRUN', 'default', 'PING')";

const NO_FILE =
  'This Redis has no append-only file, so its restart loses alerts; set appendonly yes and appendfsync always.';
const RIGHTS_UNKNOWN = `The broker cannot check the rights of Redis's user "default", without which a restart of Redis skips stored alerts; give the broker's user +acl|dryrun, and ${DEFAULT_USER_ADVICE}.`;

/** Redis from 7.0 to before 8.6 loads a transaction with that user's rights. So does Valkey, which calls itself 7.2. */
function loadsAsDefaultUser(info: Info): boolean {
  const version = info.get('redis_version') ?? '';
  return !isOlderThan(version, '7') && isOlderThan(version, '8.6');
}

async function mayDefaultUserWrite(redis: Redis): Promise<boolean | undefined> {
  if ((redis.options.username ?? 'default') === 'default') return true;
  // The script fails where ACL has been renamed or removed.
  if ((await redis.eval(MAY_DRY_RUN, 0).catch(() => null)) === null) return undefined;
  const answers = await Promise.all(WRITES.map((command) => redis.call('ACL', 'DRYRUN', 'default', ...command)));
  return answers.every((answer) => answer === 'OK');
}

export async function checkDemands(redis: Redis): Promise<Findings> {
  const info = parseInfo(await redis.info());
  const policy = info.get('maxmemory_policy') ?? 'noeviction';
  const evicts = `evicts keys (${policy}), which would lose alerts; set its maxmemory-policy to noeviction`;
  const fault = whyUnsuitable(info) ?? (policy === 'noeviction' ? undefined : evicts);
  if (fault !== undefined) return { fault, warnings: [] };
  if (info.get('aof_enabled') !== '1') return { warnings: [NO_FILE] };

  const canLoad = !loadsAsDefaultUser(info) || (await mayDefaultUserWrite(redis));
  if (canLoad === undefined) return { warnings: [RIGHTS_UNKNOWN] };
  const skips = `would skip stored alerts at its next start, because it loads them with the rights of the user "default"; ${DEFAULT_USER_ADVICE}`;
  return { fault: canLoad ? undefined : skips, warnings: [] };
}
