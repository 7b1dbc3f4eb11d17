// Leaves a killed Redis's append-only file as a power cut would: ending inside a write that nobody was told of.
import { appendFileSync, closeSync, openSync, readdirSync, readSync, statSync } from 'node:fs';
import { join } from 'node:path';

const TAIL_BYTES = 1024 * 1024;
const MULTI = '*1\r\n$5\r\nMULTI\r\n';
const EXEC = '*1\r\n$4\r\nEXEC\r\n';

function newestFile(folder: string): string {
  const paths = readdirSync(folder, { recursive: true, encoding: 'utf8' })
    .filter((name) => /(incr|^appendonly)\.aof$/.test(name))
    .sort((a, b) => a.localeCompare(b, 'en', { numeric: true }));
  return join(folder, paths.at(-1) ?? '');
}

function tailOf(path: string): string {
  const tail = Buffer.alloc(TAIL_BYTES);
  const file = openSync(path, 'r');
  const length = readSync(file, tail, { position: Math.max(0, statSync(path).size - TAIL_BYTES) });
  closeSync(file);
  return tail.toString('latin1', 0, length);
}

/**
 * Appends the beginning of a copy of the last commit. If any of that were revived, its event would stand in the logs
 * twice, which the ledger would see. Returns false if the file has no commit to copy, or is torn already.
 */
export function tearAppendOnlyFile(folder: string, random: () => number): boolean {
  const path = newestFile(folder);
  const tail = tailOf(path);
  // The kill itself can cut a write short. A second torn write behind that is damage that no power cut leaves.
  if (!tail.endsWith('\r\n')) return false;
  const commit = tail.split(MULTI).findLast((write) => write.includes('RPUSH') && write.endsWith(EXEC));
  if (commit === undefined) return false;
  // The pointers come last, so the cut falls among or after them.
  const from = commit.indexOf('RPUSH');
  const torn = MULTI + commit.slice(0, from + Math.floor(random() * (commit.length - from)));
  appendFileSync(path, torn + '\0'.repeat(random() < 0.3 ? 512 : 0), 'latin1');
  return true;
}
