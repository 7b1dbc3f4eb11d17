// Has Redis write its append-only file anew from memory, so that the file loses what has been erased.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Connection } from '../connection.js';
import { type Info, parseInfo } from '../info.js';
import { StoreUnavailable } from '../unavailable.js';
import { isRewriting, startRewrite } from './rewrite.js';

const POLL_MS = 100;

async function untilNoRewriteRuns(connection: Connection, stopping: AbortSignal): Promise<Info | undefined> {
  while (!stopping.aborted) {
    const info = parseInfo(await connection.call((redis) => redis.info()));
    if (!isRewriting(info)) return info;
    await sleep(POLL_MS);
  }
  return undefined;
}

/** Returns true once the file holds nothing that was removed before the call, and false if it was interrupted. */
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
