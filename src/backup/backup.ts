// Copies a running store as it was at one instant, in steps whose length does not depend on its size.
import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { SetupError } from '../config/setup-error.js';
import { MIB } from '../fhir/limits.js';
import type { Connection } from '../redis/connection.js';
import { formatOf, inspectUsedStore } from '../store/format.js';
import { globalKey } from '../redis/keys.js';
import { flag, named } from '../redis/reply.js';
import { durableKeys } from '../redis/scan.js';
import { BACKUP_LOCK, BACKUP_NOTES, script } from '../redis/script.js';
import { type BackupLine, backupLine, writeBackupFile } from './file.js';

const LOCK = script(import.meta.url, 'lock.lua');
const DUMP = script(import.meta.url, 'dump.lua');
const LOCK_MS = 30_000;

interface Limits {
  /** A key with no more members than this is copied again when it changes. A larger one has its changes replayed. */
  small: number;
  /** The members that one command reads. */
  range: number;
  /** How often a key's copy in ranges is begun, if changes that cannot be replayed keep spoiling it. */
  tries: number;
  /** For a step's changes, and again for its copies. The change, key or range that passes it is the last. */
  stepBytes: number;
}

const LIMITS: Limits = { small: 64, range: 1000, tries: 3, stepBytes: MIB / 2 };

const dumpReply = named({
  lines: z.array(backupLine),
  taken: z.number(),
  reading: z.string().optional(),
  readRanges: flag,
  changesLeft: z.number(),
  keysLeft: z.number(),
  isLast: flag,
});
type Step = z.output<typeof dumpReply>;

/**
 * Whether more was written between two steps than the second could take. The journal waits for the scan and for a
 * key's ranges, so it counts only where a step had nothing else to do; otherwise steps would grow with the store.
 */
function isLosingGround(before: Step, after: Step): boolean {
  if (after.changesLeft > 0) return after.changesLeft >= before.changesLeft;
  return after.taken === 0 && !after.readRanges && after.keysLeft > 0 && after.keysLeft >= before.keysLeft;
}

/** Copies every key, and then those that were written meanwhile, until one step leaves nothing. The copy is the state at that step. */
async function* copyAll(
  connection: Connection,
  lock: string,
  format: number,
  limits: Limits,
): AsyncGenerator<BackupLine[]> {
  const { generation } = connection;
  // A backup of format 1 is the way back to release 0.1, which reads only whole keys.
  const stepLimits = format === 1 ? { ...limits, inRanges: false, tries: 1 } : { ...limits, inRanges: true };
  let latest: Step | undefined;
  const takeStep = async (keys?: string[]): Promise<Step> => {
    const args = { lock, lockMs: LOCK_MS, limits: stepLimits, reading: latest?.reading, keys };
    const reply = await connection.run(DUMP, '', { ...args, keyIds: globalKey('key-ids') });
    if (reply === null || connection.generation !== generation)
      throw new SetupError('Redis was interrupted during the backup; run it again.');
    const step = dumpReply.parse(reply);
    if (latest && isLosingGround(latest, step)) stepLimits.stepBytes *= 1.5;
    latest = step;
    return step;
  };

  for await (const keys of durableKeys(connection)) {
    while (keys.length > 0) {
      const { lines, taken } = await takeStep(keys);
      keys.splice(0, taken);
      yield lines;
    }
    // Otherwise each burst of writes would lengthen all later steps, and a larger store meets more bursts.
    stepLimits.stepBytes = limits.stepBytes;
  }
  while (!latest?.isLast) yield (await takeStep()).lines;
  if ((await formatOf(connection)) !== format)
    throw new SetupError('The store was upgraded during the backup; run it again.');
}

/** Writes a consistent copy of all state while the broker runs. Values stay encrypted, so no key is needed. */
export async function backUp(connection: Connection, path: string, limits = LIMITS): Promise<void> {
  await inspectUsedStore(connection);
  const format = await formatOf(connection);
  const lock = randomUUID();
  if ((await connection.run(LOCK, '', { lock, lockMs: LOCK_MS })) === null) {
    throw new SetupError(`Another backup is running, or broke off less than ${LOCK_MS / 1000} s ago.`);
  }
  try {
    await writeBackupFile(path, format, copyAll(connection, lock, format, limits));
  } finally {
    await connection.call(
      async (redis) =>
        (await redis.get(BACKUP_LOCK)) === lock && redis.unlink(BACKUP_LOCK, ...Object.values(BACKUP_NOTES)),
    );
  }
}
