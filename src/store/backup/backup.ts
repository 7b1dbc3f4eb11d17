// Copies a running store as it was at one instant, without pausing it.
import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { SetupError } from '../../config/setup-error.js';
import { MIB } from '../../fhir/limits.js';
import type { Connection } from '../redis/connection.js';
import { formatOf, inspectUsedStore } from '../format.js';
import { named } from '../redis/reply.js';
import { durableKeys } from '../redis/scan.js';
import { BACKUP_JOURNAL, BACKUP_LOCK, script } from '../redis/script.js';
import { type KeyCopy, keyCopy, writeBackupFile } from './file.js';

const LOCK = script(import.meta.url, 'lock.lua');
const DUMP = script(import.meta.url, 'dump.lua');
const LOCK_MS = 30_000;
const FIRST_STEP_KEYS = 500;
const FIRST_STEP_BYTES = 8 * MIB;

const dumpReply = named({ left: z.number(), copies: z.array(keyCopy) }).nullable();

/**
 * Copies every key in steps, and then those that were written meanwhile, until one step empties the journal.
 * The copy is the state at that step, and no step holds up the broker for long.
 */
async function* copyAll(connection: Connection, lock: string, format: number): AsyncGenerator<KeyCopy[]> {
  const { generation } = connection;
  const dump = async (what: object): Promise<{ left: number; copies: KeyCopy[] }> => {
    const reply = dumpReply.parse(
      await connection.run(DUMP, '', { lock, lockMs: LOCK_MS, maxBytes: FIRST_STEP_BYTES, ...what }),
    );
    if (!reply || connection.generation !== generation)
      throw new SetupError('Redis was interrupted during the backup; run it again.');
    return reply;
  };
  for await (const keys of durableKeys(connection)) yield (await dump({ keys })).copies;
  // While the steps fail to gain on the writes they grow, so that they overtake them in the end.
  for (let scale = 1, behind = Infinity; ;) {
    const { left, copies } = await dump({
      changed: Math.ceil(FIRST_STEP_KEYS * scale),
      maxBytes: FIRST_STEP_BYTES * scale,
    });
    yield copies;
    if (left === 0) break;
    if (left >= behind) scale *= 1.5;
    behind = left;
  }
  if ((await formatOf(connection)) !== format)
    throw new SetupError('The store was upgraded during the backup; run it again.');
}

/** Writes a consistent copy of all state while the broker runs. Values stay sealed, so no key is needed. */
export async function backUp(connection: Connection, path: string): Promise<void> {
  await inspectUsedStore(connection);
  const format = await formatOf(connection);
  const lock = randomUUID();
  if (!(await connection.run(LOCK, '', { lock, lockMs: LOCK_MS }))) {
    throw new SetupError(`Another backup is running, or broke off less than ${LOCK_MS / 1000} s ago.`);
  }
  try {
    await writeBackupFile(path, format, copyAll(connection, lock, format));
  } finally {
    await connection.call(
      async (redis) => (await redis.get(BACKUP_LOCK)) === lock && redis.del(BACKUP_LOCK, BACKUP_JOURNAL),
    );
  }
}
