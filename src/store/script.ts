import { createHash } from 'node:crypto';
import { readFileSync } from 'node:fs';
import { globalKey, transientKey } from './keys.js';

export interface Script {
  source: string;
  sha: string;
}

export const BACKUP_LOCK = transientKey('backup');
export const BACKUP_JOURNAL = transientKey('backup-journal');

const CONSTANTS = { BACKUP_LOCK, BACKUP_JOURNAL, TENANTS: globalKey('tenants'), TOKENS: globalKey('tokens') };

function read(name: string): string {
  return readFileSync(new URL(`scripts/${name}.lua`, import.meta.url), 'utf8');
}

/** A file from scripts/, preceded by the prelude and by the parts that it names in `-- Uses:` lines. */
export function script(name: string): Script {
  const body = read(name);
  const constants = Object.entries(CONSTANTS).map(([constant, key]) => `local ${constant} = '${key}'`);
  const parts = /^-- Uses: (.+)$/m.exec(body)?.[1]?.split(', ') ?? [];
  const source = [...constants, ...['prelude', ...parts].map((part) => read(`parts/${part}`)), body].join('\n');
  return { source, sha: createHash('sha1').update(source).digest('hex') };
}
