// Finds an included resource as it will be after a write, and notes what the commit must therefore verify.
import { oncePer } from '../fhir/once.js';
import { typeOf } from '../fhir/reference.js';
import type { Resources, StoredResource } from '../store/resources/resources.js';
import type { Catalog } from '../topics/catalog.js';
import type { Draft } from './draft.js';
import { loaded, type Lookup } from './gather.js';
import type { TenantMemory } from './tenant-memory.js';

interface Sources {
  tenant: string;
  resources: Resources;
  catalog: Catalog;
  memory: TenantMemory;
  /** Asked before the store is. */
  upstream: Lookup | undefined;
}

/** `read` begins with what the drafts replace, and grows by what `lookUp` takes from the store. */
export function lookUpAfter(
  drafts: Draft[],
  { tenant, resources, catalog, memory: { permanent }, upstream }: Sources,
): { lookUp: Lookup; read: StoredResource[] } {
  const read = drafts.map(({ before }) => before);
  const known = new Map(drafts.map(({ after }) => [after.ref, after]));
  // However many references lead to a resource, it is parsed once, and filters see one target.
  const contentOf = oncePer(({ state, text }: StoredResource) =>
    state === 'live' && text !== undefined ? loaded(text) : undefined,
  );
  const lookUp: Lookup = async (ref) => {
    const fetched = await upstream?.(ref);
    if (fetched) return fetched;
    const remembered = permanent.get(ref);
    const resource = known.get(ref) ?? remembered ?? (await resources.read(tenant, ref));
    const isNew = !known.has(ref);
    if (isNew) read.push(resource);
    known.set(ref, resource);
    if (resource === remembered) return remembered;
    const content = contentOf(resource);
    if (!content) return undefined;
    const found = { ...resource, ...content };
    if (isNew && !catalog.expires(typeOf(ref))) permanent.set(ref, found);
    return found;
  };
  return { lookUp, read };
}
