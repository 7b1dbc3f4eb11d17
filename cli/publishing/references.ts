// Keeps the references between a Bundle's entries right, although the entries travel without their fullUrls.
import { randomUUID } from 'node:crypto';
import { SetupError } from '../../src/config/setup-error.js';
import { isObject, type JsonObject, textOf } from '../../src/fhir/json.js';
import { type Ref, splitReference } from '../../src/fhir/reference.js';
import type { Item } from './bundles.js';

/** Every element within that has a literal reference. Those in a Bundle are about its own entries. */
export function referencesIn(value: unknown): { holder: JsonObject; reference: string }[] {
  if (Array.isArray(value)) return value.flatMap(referencesIn);
  if (!isObject(value) || value.resourceType === 'Bundle') return [];
  const inner = Object.values(value).flatMap(referencesIn);
  return typeof value.reference === 'string' ? [{ holder: value, reference: value.reference }, ...inner] : inner;
}

export function refOf({ resourceType, id }: JsonObject): Ref | undefined {
  return typeof id === 'string' ? `${String(resourceType)}/${id}` : undefined;
}

export function addTo<K, V>(lists: Map<K, V[]>, key: K, value: V): void {
  const list = lists.get(key) ?? [];
  list.push(value);
  lists.set(key, list);
}

function baseOf({ fullUrl }: Item): string | undefined {
  return splitReference(fullUrl ?? '')?.base;
}

function withoutVersion(url: string): string {
  return url.replace(/\/_history\/[^/]+$/, '');
}

/** The broker knows a resource by type and id alone, so it would take two servers' Patient/1 for one patient. */
function refuseNamesakes(entries: Item[]): void {
  const owners = new Map<Ref, Item>();
  const requireOneServer = (ref: Ref | undefined, item: Item): void => {
    const owner = owners.get(ref ?? '');
    if (!owner || baseOf(owner) === baseOf(item)) return;
    throw new SetupError(
      `${item.place}: By its fullUrl, it means another server's ${ref} than ${owner.place} holds, and the broker would take them for one. Give one of them another id.`,
    );
  };
  const located = entries.filter((item) => baseOf(item) !== undefined);
  for (const item of located) {
    const ref = refOf(item.resource);
    requireOneServer(ref, item);
    if (ref !== undefined) owners.set(ref, item);
  }
  for (const item of located) {
    for (const { reference } of referencesIn(item.resource)) requireOneServer(withoutVersion(reference), item);
  }
}

/** An entry of the same Bundle, or else of any other, as long as the fullUrl stands for one resource only. */
function targetAmong(candidates: Item[], { wrapper, place }: Item): Item | undefined {
  const near = candidates.filter((each) => each.wrapper === wrapper);
  const [first, ...others] = near.length > 0 ? near : candidates;
  const ref = first && refOf(first.resource);
  const rival = others.find(({ resource }) => ref === undefined || refOf(resource) !== ref);
  if (!rival) return first;
  throw new SetupError(`${place}: It refers to a fullUrl that both ${first?.place} and ${rival.place} have.`);
}

/** Rewrites, in place, each reference that names an entry by R4's rules, to the type and id that it will be stored under. */
export function resolveReferences(items: Item[]): void {
  const byUrl = new Map<string, Item[]>();
  const byWrapper = new Map<JsonObject, Item[]>();
  for (const item of items) {
    if (item.fullUrl !== undefined) addTo(byUrl, withoutVersion(item.fullUrl), item);
    if (item.wrapper) addTo(byWrapper, item.wrapper, item);
  }
  for (const entries of byWrapper.values()) refuseNamesakes(entries);

  for (const item of items) {
    const base = baseOf(item);
    for (const { holder, reference } of referencesIn(item.resource)) {
      const literal = splitReference(reference);
      const isRelative = literal !== undefined && literal.base === undefined;
      const url = isRelative && base !== undefined ? `${base}/${literal.ref}` : withoutVersion(reference);
      const target = targetAmong(byUrl.get(url) ?? [], item);
      if (!target) continue;
      // As a POST would: an id taken from the fullUrl could be that of an older resource.
      target.resource.id = textOf(target.resource.id) ?? randomUUID();
      const ref = refOf(target.resource);
      if (!isRelative || ref !== literal.ref) holder.reference = ref;
    }
  }
}
