// A backup is JSON lines: a heading, copies of keys and commands on them, and a checksum. They apply in their order.
import { createHash } from 'node:crypto';
import { open, rename, rm } from 'node:fs/promises';
import { dirname } from 'node:path';
import { z } from 'zod';
import { syncToDisk } from '../config/data-folder.js';
import { SetupError } from '../config/setup-error.js';
import { streamLines } from '../config/line-stream.js';
import { fileProblem } from '../config/text-file.js';
import { MIB } from '../fhir/limits.js';
import { requireKnownFormat } from '../store/format.js';
import { isDurableKey } from '../redis/keys.js';

/** On a disk that it shares, Redis's own sync waits for this file's, so that must not grow with the store. */
const SYNC_EVERY_BYTES = 8 * MIB;

const heading = z.object({ maiaBrokerBackup: z.number() });
const checksum = z.object({ sha256: z.string() });

const KEY_TYPES = ['hash', 'list', 'set', 'zset', 'none'] as const;
const COMMANDS = [
  'HSET',
  'HDEL',
  'HINCRBY',
  'SADD',
  'SREM',
  'ZADD',
  'ZREM',
  'RPUSH',
  'LPUSH',
  'LSET',
  'LTRIM',
] as const;

/**
 * A key, and either its Redis type (`none` if it is empty) with its content as Redis lists it, which replaces what came
 * before; or a command with its arguments. A release that does not know a line's second word refuses the file.
 */
export const backupLine = z.tuple([
  z.string().refine(isDurableKey),
  z.enum([...KEY_TYPES, ...COMMANDS]),
  z.array(z.string()),
]);
export type BackupLine = z.output<typeof backupLine>;

function jsonLine(value: object): string {
  return `${JSON.stringify(value)}\n`;
}

/** The file appears whole or not at all, so a failed backup never replaces a good one. */
export async function writeBackupFile(
  path: string,
  format: number,
  batches: AsyncIterable<BackupLine[]>,
): Promise<void> {
  const draft = `${path}.partial`;
  const file = await open(draft, 'w', 0o600).catch((error: unknown) => {
    throw new SetupError(`Cannot write ${path}: ${fileProblem(error)}.`);
  });
  try {
    const hash = createHash('sha256');
    let unsynced = 0;
    const append = async (text: string): Promise<void> => {
      await file.appendFile(text);
      hash.update(text);
      unsynced += text.length;
      if (unsynced < SYNC_EVERY_BYTES) return;
      await file.datasync();
      unsynced = 0;
    };
    await append(jsonLine({ maiaBrokerBackup: format, startedAt: new Date().toISOString() }));
    for await (const lines of batches) await append(lines.map(jsonLine).join(''));
    await file.appendFile(jsonLine({ sha256: hash.digest('hex') }));
    await file.sync();
    await rename(draft, path);
    syncToDisk(dirname(path));
  } catch (error) {
    throw error instanceof Error && 'errno' in error
      ? new SetupError(`Cannot write ${path}: ${fileProblem(error)}.`)
      : error;
  } finally {
    await file.close();
    await rm(draft, { force: true });
  }
}

function damaged(path: string): SetupError {
  return new SetupError(
    `${path} is damaged or incomplete: it does not end with its own checksum. Copy it again, as a binary file.`,
  );
}

function parsed(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}

function formatIn(headingLine: string, path: string): number {
  const format = heading.safeParse(parsed(headingLine)).data?.maiaBrokerBackup;
  if (format === undefined) throw new SetupError(`${path} is not a backup of maia-broker.`);
  requireKnownFormat(format, path);
  return format;
}

/** The format that the store had when the file was made. */
export async function formatOfBackup(path: string): Promise<number> {
  for await (const line of streamLines(path)) if (line.trim() !== '') return formatIn(line, path);
  throw damaged(path);
}

/** Damage may show only at the end, so read a file through once before acting on it. */
export async function* readBackupFile(path: string): AsyncGenerator<BackupLine> {
  const hash = createHash('sha256');
  let isFirst = true;
  for await (const line of streamLines(path)) {
    if (line.trim() === '') continue;
    const value = parsed(line);
    if (isFirst) {
      formatIn(line, path);
      isFirst = false;
    } else if (Array.isArray(value)) {
      const known = backupLine.safeParse(value).data;
      if (!known) break;
      yield known;
    } else if (checksum.safeParse(value).data?.sha256 === hash.digest('hex')) return;
    else break;
    hash.update(`${line}\n`);
  }
  throw damaged(path);
}
