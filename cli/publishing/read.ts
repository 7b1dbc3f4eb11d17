// Turns the paths that `publish` is given into the items to send, each fit to travel by itself.
import { readResources, type Skip } from '../resource-files.js';
import { type Item, unwrapped } from './bundles.js';
import { resolveReferences } from './references.js';

export interface ReadOptions {
  charset?: string;
  /** No Bundle is unpacked or run. */
  whole?: boolean;
}

export function readItems(paths: string[], { charset, whole }: ReadOptions, skip: Skip): Item[] {
  const found = paths.flatMap((path) => readResources(path, charset, skip));
  if (whole) return found.map((each) => ({ ...each, isWhole: true }));
  const items = found.flatMap((each) => unwrapped(each, skip));
  resolveReferences(items);
  return items;
}
