// The private folder of a one-machine broker, and the secrets that are generated into it.
import { randomBytes } from 'node:crypto';
import {
  chmodSync,
  closeSync,
  existsSync,
  fsyncSync,
  linkSync,
  mkdirSync,
  openSync,
  readFileSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { dirname, join, resolve } from 'node:path';
import type { z } from 'zod';
import { readSecretFile } from './secret-text.js';
import { accessToken, secretKeys } from './setting-types.js';
import { type Settings, usesOwnRedis } from './settings.js';
import { codeOf, messageOf, SetupError } from './setup-error.js';
import { fileProblem } from './text-file.js';

/** Syncs a file or, for a folder, its entries: until then a power cut can undo a file's creation or renaming. */
export function syncToDisk(path: string): void {
  let descriptor: number | undefined;
  try {
    descriptor = openSync(path, 'r');
    fsyncSync(descriptor);
  } catch (error) {
    // Some file systems cannot sync a folder, and one may be writable without being readable.
    if (!['EINVAL', 'ENOTSUP', 'EACCES', 'EPERM'].includes(codeOf(error) ?? '')) throw error;
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
}

/** Makes a private folder, and any above it, so that they outlast a power cut. `folder` is absolute. */
export function makeFolder(folder: string): void {
  const topmost = mkdirSync(folder, { recursive: true, mode: 0o700 });
  if (topmost === undefined) return;
  for (let made = folder; made.length >= topmost.length; made = dirname(made)) syncToDisk(dirname(made));
}

export function openDataFolder(settings: Settings): string {
  const folder = resolve(settings.BROKER_DATA_DIR);
  try {
    makeFolder(folder);
    chmodSync(folder, 0o700);
  } catch (error) {
    throw new SetupError(`BROKER_DATA_DIR (${folder}) cannot be used: ${fileProblem(error)}.`);
  }
  return folder;
}

/** A power cut can leave a new file empty, or full of zeros. */
function holdsSomething(path: string): boolean {
  return existsSync(path) && readFileSync(path).some((byte) => byte !== 0);
}

/** Creates the file whole or not at all, unless it holds something already. Of two racing processes, one wins. */
function generateSecret(path: string, encoding: 'base64' | 'base64url'): void {
  const draft = `${path}.${randomBytes(6).toString('hex')}`;
  try {
    if (existsSync(path)) {
      if (holdsSomething(path)) return;
      rmSync(path, { force: true });
    }
    writeFileSync(draft, `${randomBytes(32).toString(encoding)}\n`, { mode: 0o600, flush: true });
    linkSync(draft, path);
  } catch (error) {
    if (codeOf(error) !== 'EEXIST') throw new SetupError(`Cannot use ${path}: ${fileProblem(error)}.`);
  } finally {
    if (existsSync(draft)) rmSync(draft);
  }
  syncToDisk(dirname(path));
}

function readSecret<T>(path: string, name: keyof Settings, schema: z.ZodType<T, string>): T {
  const { data, error } = schema.safeParse(readSecretFile(path, name));
  if (error) throw new SetupError(`${path} must hold ${error.issues[0]?.message ?? 'a secret'}.`);
  return data;
}

export function adminTokenPath(settings: Settings): string {
  return resolve(settings.BROKER_DATA_DIR, 'admin-token');
}

export function adminToken(settings: Settings): string {
  if (settings.BROKER_ADMIN_TOKEN !== undefined) return settings.BROKER_ADMIN_TOKEN;
  try {
    openDataFolder(settings);
  } catch (error) {
    throw new SetupError(
      `Set BROKER_ADMIN_TOKEN or BROKER_ADMIN_TOKEN_FILE, since none can be generated: ${messageOf(error)}`,
    );
  }
  generateSecret(adminTokenPath(settings), 'base64url');
  return readSecret(adminTokenPath(settings), 'BROKER_ADMIN_TOKEN', accessToken);
}

/** The encryption keys, newest first. A key is generated only for a store that is not bound to one yet. */
export function encryptionKeys(settings: Settings, mayGenerate: boolean): Buffer[] {
  if (settings.BROKER_SECRET_KEY) return settings.BROKER_SECRET_KEY;
  const path = join(openDataFolder(settings), 'secret-key');
  if (mayGenerate) generateSecret(path, 'base64');
  if (existsSync(path)) return readSecret(path, 'BROKER_SECRET_KEY', secretKeys);
  throw new SetupError(`The data is sealed: set BROKER_SECRET_KEY to its key, or put that key back as ${path}.`);
}

/**
 * Stops a start that would generate a key although one was meant to be set: data encrypted with a key that nobody knows of
 * is lost with the data folder. `dropped` says what became of the key that was meant.
 */
export function refuseKeyInPlaceOf(dropped: string | undefined, settings: Settings): void {
  if (dropped === undefined || settings.BROKER_SECRET_KEY) return;
  const path = resolve(settings.BROKER_DATA_DIR, 'secret-key');
  try {
    if (holdsSomething(path)) return;
  } catch (error) {
    throw new SetupError(`Cannot use ${path}: ${fileProblem(error)}.`);
  }
  throw new SetupError(`No key is generated, since BROKER_SECRET_KEY seems meant to be set. ${dropped}`);
}

export function requireKeyForOutsideRedis(settings: Settings): void {
  if (!usesOwnRedis(settings) && !settings.BROKER_SECRET_KEY) {
    throw new SetupError(
      'BROKER_SECRET_KEY is required with an outside Redis; make one with `openssl rand -base64 32`.',
    );
  }
}
