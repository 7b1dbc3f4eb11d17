import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';

export const pidFileIn = (dataDir) => join(dataDir, 'redis', 'redis.pid');
export const redisPidIn = (dataDir) => Number(readFileSync(pidFileIn(dataDir), 'utf8'));

/** The file that the Redis in this folder appends to. */
export function newestIncrement(folder) {
  const parts = join(folder, 'appendonlydir');
  const names = readdirSync(parts).filter((name) => name.endsWith('.incr.aof'));
  return join(parts, names.sort((a, b) => a.localeCompare(b, 'en', { numeric: true })).at(-1));
}

/** Commands such as `SET a 1`, as an append-only file has them. */
export function logged(...commands) {
  const encode = (words) => `*${words.length}\r\n${words.map((word) => `$${word.length}\r\n${word}\r\n`).join('')}`;
  return commands.map((command) => encode(command.split(' '))).join('');
}

/** Where the last transaction lies whose text matches. */
export function lastTransaction(bytes, pattern) {
  const all = bytes.toString('latin1').matchAll(/\*1\r\n\$5\r\nMULTI\r\n.*?\*1\r\n\$4\r\nEXEC\r\n/gs);
  const { index, 0: text } = [...all].findLast(([each]) => pattern.test(each));
  return { start: index, end: index + text.length, text };
}
