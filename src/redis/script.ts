// Builds a Lua script from its file and those that it includes.
import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { FORMAT, FORMAT_KEY, globalKey, transientKey } from './keys.js';

export interface Script {
  source: string;
  sha: string;
}

export const BACKUP_LOCK = transientKey('backup');

/** What a running backup keeps in Redis, as src/backup/dump.lua describes it. */
export const BACKUP_NOTES = {
  BACKUP_JOURNAL: transientKey('backup-journal'),
  BACKUP_FOLLOWED: transientKey('backup-followed'),
  BACKUP_CHANGES: transientKey('backup-changes'),
  BACKUP_LAST: transientKey('backup-last'),
};

const CONSTANTS = {
  FORMAT,
  FORMAT_KEY,
  BACKUP_LOCK,
  ...BACKUP_NOTES,
  TENANTS: globalKey('tenants'),
  TOKENS: globalKey('tokens'),
  CLOCK: globalKey('clock'),
  LAST_SWEEP: transientKey('last-sweep'),
  HOSTS: transientKey('host', ''),
  INBOXES: transientKey('inbox', ''),
};

/** A file's code, after that of the files that it names in `-- include` lines. Each file comes once. */
function withIncludes(file: URL, seen: Set<string>): string[] {
  if (seen.has(file.href)) return [];
  seen.add(file.href);
  const code = readFileSync(file, 'utf8');
  const included = [...code.matchAll(/^-- include (\S+)/gm)].map(([, path = '']) => new URL(path, file));
  return [...included.flatMap((each) => withIncludes(each, seen)), code];
}

/** The script that lies beside the calling module, preceded by the prelude and its includes. */
export function script(moduleUrl: string, name: string): Script {
  const constants = Object.entries(CONSTANTS).map(([constant, key]) => `local ${constant} = '${key}'`);
  const files = [new URL('prelude.lua', import.meta.url), new URL(name, moduleUrl)];
  const source = [...constants, ...files.flatMap((file) => withIncludes(file, new Set()))].join('\n');
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}
