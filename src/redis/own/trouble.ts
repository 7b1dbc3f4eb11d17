// Finds out why the broker's own Redis cannot run. Each answer is a clause with the cause and the remedy.
import { rmSync, statfsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf } from '../../config/setup-error.js';
import { fileProblem } from '../../config/text-file.js';
import { MIB } from '../../fhir/limits.js';
import { FileWindow } from '../aof/file-window.js';

export const LOG_FILE = 'redis.log';

/** Redis exits when it cannot append a write. With less room than this, it would load its data only to exit again. */
const LEAST_ROOM = MIB;
const LOG_TAIL_BYTES = 16 * 1024;

function diskIsFull(folder: string): string {
  return `the disk that holds ${folder} is full; free some space on it`;
}

function fileSizeIsLimited(folder: string): string {
  return `a file in ${folder} has reached the size limit of this process; raise that limit (ulimit -f)`;
}

/** Cheap enough to ask for every refused request. */
export function fullDisk(folder: string): string | undefined {
  try {
    const { bavail, bsize, blocks } = statfsSync(folder);
    return blocks > 0 && bavail * bsize < LEAST_ROOM ? diskIsFull(folder) : undefined;
  } catch {
    return undefined;
  }
}

export function folderTrouble(folder: string, error: unknown): string {
  const code = codeOf(error);
  if (code === 'EFBIG') return fileSizeIsLimited(folder);
  // Node has no name for EDQUOT, and gives its number instead.
  if (code === 'ENOSPC' || /EDQUOT|-122$/.test(code ?? '')) return diskIsFull(folder);
  return `${folder} cannot be written to (${fileProblem(error)}); check its disk and its permissions`;
}

/** Throws as the file system does. Only a real write also meets a quota, or a lack of inodes. */
export function requireRoom(folder: string): void {
  const probe = join(folder, 'room.probe');
  try {
    writeFileSync(probe, Buffer.alloc(LEAST_ROOM));
  } finally {
    rmSync(probe, { force: true });
  }
}

/** What the Redis that ran last has warned of since it was set up. */
async function lastWarnings(log: string): Promise<string[]> {
  const tail = await FileWindow.over(log, (file) =>
    file.text(Math.max(0, file.size - LOG_TAIL_BYTES), LOG_TAIL_BYTES),
  ).catch(() => '');
  const lastRun = tail.split(/Configuration loaded|Server initialized/).at(-1) ?? '';
  return [...lastRun.matchAll(/^\d+:[MC] [^#\n]+ # (?!WARNING)(.+)$/gm)].map(([, warning = '']) => warning);
}

/** Why Redis has ended, as far as its signal and its log tell. */
export async function causeOfExit(folder: string, signal: NodeJS.Signals | null): Promise<string | undefined> {
  if (signal === 'SIGXFSZ') return fileSizeIsLimited(folder);
  const log = join(folder, LOG_FILE);
  const warnings = await lastWarnings(log);
  const find = (pattern: RegExp): string | undefined => warnings.find((warning) => pattern.test(warning));

  if (find(/No space left|quota exceeded|Short write/i)) return diskIsFull(folder);
  if (find(/Can't handle RDB format version/)) {
    return `the files in ${folder} were written by a newer Redis or Valkey; install that version again`;
  }
  // The repair has found a signature there, and Redis takes a snapshot for commands only if that is Valkey's.
  if (find(/Bad file format.*\.base\.rdb/)) {
    return `the files in ${folder} were written by Valkey 9 or later, which this server cannot read; put that Valkey on the PATH again, in place of Redis`;
  }
  const unreadable = find(/Error reading the RDB|Bad file format|Unknown command|RDB (checksum|CRC)|reading RDB/);
  if (unreadable !== undefined) {
    const [file = ''] = /appendonly[\w.]*\w/.exec(warnings.join(' ')) ?? [];
    return `${file || 'a file'} in ${folder} is damaged (see ${log}); move that folder away and restore a backup`;
  }
  if (signal === 'SIGKILL') return 'it was killed; if nobody did that, the kernel ran out of memory (see dmesg)';
  const complaint = find(/error|fail|can't|cannot|unable|fatal|crashed|out of memory/i);
  if (complaint !== undefined) return `it says "${complaint}"; see ${log}`;
  return signal === null ? undefined : `it was ended by ${signal}; see ${log}`;
}
