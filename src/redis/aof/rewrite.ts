// Guards an outside Redis whose file nobody repairs. After a torn write its memory is right at the first start, and
// only the next start revives the half. A rewrite from memory in between leaves nothing to revive.
import type { Redis } from 'ioredis';
import { messageOf } from '../../config/setup-error.js';
import { type Info, parseInfo } from '../info.js';

const REMEDY = '`maia-broker repair-aof`';

/** Has the file rewritten, unless that has happened since Redis started. Returns a warning, if there is cause. */
export async function rewriteOncePerStart(redis: Redis): Promise<string | undefined> {
  const info = parseInfo(await redis.info());
  const isRewritten = info.get('aof_last_rewrite_time_sec') !== '-1' || isRewriting(info);
  return info.get('aof_enabled') !== '1' || isRewritten ? undefined : startRewrite(redis, info);
}

export function isRewriting(info: Info): boolean {
  return info.get('aof_rewrite_in_progress') === '1' || info.get('aof_rewrite_scheduled') === '1';
}

/** Returns what stands in the way, if anything does. */
export async function startRewrite(redis: Redis, info: Info): Promise<string | undefined> {
  // A MULTI inside a MULTI is such an error. A rewrite would now make the half permanent.
  if (Number(info.get('unexpected_error_replies')) > 0) {
    return `This Redis met errors in what it loaded, and may have revived half a write; if its log says "MULTI calls can not be nested", stop it and run ${REMEDY} on its folder.`;
  }
  try {
    await redis.bgrewriteaof();
    return undefined;
  } catch (error) {
    if (!/NOPERM|unknown command/i.test(messageOf(error))) throw error;
    return `This Redis does not allow BGREWRITEAOF, with which the broker guards against a torn append-only file; allow it, or run ${REMEDY} before each start of Redis.`;
  }
}
