// Has Redis write its append-only file anew from memory: after each of its starts, and after an erasure.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Redis } from 'ioredis';
import { messageOf } from '../../config/setup-error.js';
import type { Connection } from '../connection.js';
import { type Info, parseInfo } from '../info.js';
import { StoreUnavailable } from '../unavailable.js';

const REMEDY = '`maia-broker repair-aof`';
const POLL_MS = 100;

/**
 * Guards an outside Redis whose file nobody repairs. After a torn write its memory is right at the first start, and
 * only the next start revives the half. A rewrite from memory in between leaves nothing to revive.
 * Has the file rewritten, unless that has happened since Redis started. Returns a warning, if there is cause.
 */
export async function rewriteOncePerStart(redis: Redis): Promise<string | undefined> {
  const info = parseInfo(await redis.info());
  const isRewritten = info.get('aof_last_rewrite_time_sec') !== '-1' || isRewriting(info);
  return info.get('aof_enabled') !== '1' || isRewritten ? undefined : startRewrite(redis, info);
}

function isRewriting(info: Info): boolean {
  return info.get('aof_rewrite_in_progress') === '1' || info.get('aof_rewrite_scheduled') === '1';
}

/** Returns what stands in the way, if anything does. */
async function startRewrite(redis: Redis, info: Info): Promise<string | undefined> {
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

async function untilNoRewriteRuns(connection: Connection, stopping: AbortSignal): Promise<Info | undefined> {
  while (!stopping.aborted) {
    const info = parseInfo(await connection.call((redis) => redis.info()));
    if (!isRewriting(info)) return info;
    await sleep(POLL_MS);
  }
  return undefined;
}

/**
 * Makes the file lose what has been erased.
 * Returns true once the file holds nothing that was removed before the call, and false if it was interrupted.
 */
export async function purgeAppendOnlyFile(connection: Connection, stopping: AbortSignal): Promise<boolean> {
  const { generation } = connection;
  // One that is under way may have begun before the erasure.
  const before = await untilNoRewriteRuns(connection, stopping);
  if (before?.get('aof_enabled') !== '1') return before !== undefined;

  const obstacle = await connection.call((redis) => startRewrite(redis, before));
  if (obstacle !== undefined) throw new StoreUnavailable(obstacle);
  const after = await untilNoRewriteRuns(connection, stopping);
  if (!after || connection.generation !== generation) return false;
  if (after.get('aof_last_bgrewrite_status') !== 'ok')
    throw new StoreUnavailable("Redis could not rewrite its append-only file; see Redis's log");
  return true;
}
