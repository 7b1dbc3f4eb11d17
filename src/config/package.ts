// Finds the broker's own version and the files that ship with it.
import { readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { plainObject } from '../fhir/json.js';

const manifest = createRequire(import.meta.url).resolve('maia-broker/package.json');

export const VERSION = String(plainObject(readFileSync(manifest, 'utf8')).version);

/** A file that ships with the broker, whether it runs from a checkout or from an installed package. */
export function packagePath(...segments: string[]): string {
  return join(dirname(manifest), ...segments);
}
