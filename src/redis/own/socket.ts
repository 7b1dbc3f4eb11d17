// The private Unix socket on which the broker's own Redis listens.
import { createHash } from 'node:crypto';
import { lstatSync, mkdirSync, realpathSync } from 'node:fs';
import { createConnection } from 'node:net';
import { join } from 'node:path';
import { SetupError } from '../../config/setup-error.js';

/** A socket's path may have 108 bytes on Linux and 104 on macOS. */
const MAX_PATH_BYTES = 100;

/** The same path for every process that uses this folder, in a place that only this user can enter. */
export function socketPathFor(folder: string): string {
  const beside = join(realpathSync(folder), 'redis.sock');
  if (Buffer.byteLength(beside) <= MAX_PATH_BYTES) return beside;

  const shelter = `/tmp/maia-broker-${createHash('sha256').update(beside).digest('hex').slice(0, 16)}`;
  mkdirSync(shelter, { recursive: true, mode: 0o700 });
  const { uid, mode } = lstatSync(shelter);
  if (uid !== process.getuid?.() || (mode & 0o077) !== 0) {
    throw new SetupError(`${shelter} is not private to this user; remove it, or choose a shorter BROKER_DATA_DIR.`);
  }
  return join(shelter, 'redis.sock');
}

export function isListening(path: string): Promise<boolean> {
  return new Promise((resolve) => {
    const probe = createConnection(path, () => {
      probe.end(() => resolve(true));
    }).on('error', () => resolve(false));
  });
}
