// The private folder of a one-machine broker, and the secrets that are generated into it.
import { randomBytes } from 'node:crypto';
import { chmodSync, existsSync, linkSync, mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import type { z } from 'zod';
import { accessToken, secretKeys } from './setting-types.js';
import { type Settings, usesOwnRedis } from './settings.js';
import { codeOf, SetupError } from './setup-error.js';
import { fileProblem, readTextFile } from './text-file.js';

export function openDataFolder(settings: Settings): string {
  const folder = resolve(settings.BROKER_DATA_DIR);
  try {
    mkdirSync(folder, { recursive: true, mode: 0o700 });
    chmodSync(folder, 0o700);
  } catch (error) {
    throw new SetupError(`BROKER_DATA_DIR (${folder}) cannot be used: ${fileProblem(error)}.`);
  }
  return folder;
}

/** Creates a file whole or not at all, and says whether it did. Of two racing processes, one wins. */
export function createOnce(path: string, content: string): boolean {
  const draft = `${path}.${randomBytes(6).toString('hex')}`;
  writeFileSync(draft, content, { mode: 0o600, flush: true });
  try {
    linkSync(draft, path);
    return true;
  } catch (error) {
    if (codeOf(error) === 'EEXIST') return false;
    throw error;
  } finally {
    rmSync(draft);
  }
}

function readSecret<T>(path: string, schema: z.ZodType<T, string>): T {
  const { data, error } = schema.safeParse(readTextFile(path).trim());
  if (error) throw new SetupError(`${path} must hold ${error.issues[0]?.message ?? 'a secret'}.`);
  return data;
}

export function adminTokenPath(settings: Settings): string {
  return resolve(settings.BROKER_DATA_DIR, 'admin-token');
}

export function adminToken(settings: Settings): string {
  if (settings.BROKER_ADMIN_TOKEN !== undefined) return settings.BROKER_ADMIN_TOKEN;
  openDataFolder(settings);
  createOnce(adminTokenPath(settings), `${randomBytes(32).toString('base64url')}\n`);
  return readSecret(adminTokenPath(settings), accessToken);
}

/** The sealing keys, newest first. A key is generated only for a store that is not bound to one yet. */
export function sealingKeys(settings: Settings, mayGenerate: boolean): Buffer[] {
  if (settings.BROKER_SECRET_KEY) return settings.BROKER_SECRET_KEY;
  const path = join(openDataFolder(settings), 'secret-key');
  if (mayGenerate) createOnce(path, `${randomBytes(32).toString('base64')}\n`);
  if (existsSync(path)) return readSecret(path, secretKeys);
  throw new SetupError(`The data is sealed: set BROKER_SECRET_KEY to its key, or put that key back as ${path}.`);
}

export function requireKeyForOutsideRedis(settings: Settings): void {
  if (!usesOwnRedis(settings) && !settings.BROKER_SECRET_KEY) {
    throw new SetupError(
      'BROKER_SECRET_KEY is required with an outside Redis; make one with `openssl rand -base64 32`.',
    );
  }
}
