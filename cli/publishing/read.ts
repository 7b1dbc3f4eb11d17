// Turns the paths that `publish` is given into the items to send, each fit to travel by itself.
import { readResources, type Skip } from '../resource-files.js';
import { type Item, unwrapped } from './bundles.js';
import { resolveReferences } from './references.js';

export function readItems(paths: string[], charset: string | undefined, skip: Skip): Item[] {
  const items = paths.flatMap((path) => readResources(path, charset, skip)).flatMap((found) => unwrapped(found, skip));
  resolveReferences(items);
  return items;
}
