// Everything that `publish` does before it sends: from paths to the items in their order.
import { readResources, type Skip } from '../resource-files.js';
import { type Item, unwrapped } from './bundles.js';
import { inSendingOrder } from './order.js';
import { resolveReferences } from './references.js';

export function readItems(paths: string[], charset: string | undefined, skip: Skip): Item[] {
  const items = paths.flatMap((path) => readResources(path, charset, skip)).flatMap((found) => unwrapped(found, skip));
  resolveReferences(items);
  return inSendingOrder(items);
}
