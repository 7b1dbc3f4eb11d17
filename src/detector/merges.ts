// Finds the merges of patients in a write, and notes each on the subscriptions that it leaves behind.
import { isDeepStrictEqual } from 'node:util';
import { type JsonObject, objectOf, objectsOf, textOf } from '../fhir/json.js';
import { idOf, localRef, type Ref, typeOf } from '../fhir/reference.js';
import { tidied } from '../fhir/tidy.js';
import { identifiersOf, tokenTerms } from '../search/terms.js';
import type { Merge } from '../store/subscriptions/subscription.js';
import type { Subscriptions } from '../store/subscriptions/subscriptions.js';
import type { Roster } from '../subscriptions/roster.js';
import type { Change } from '../topics/trigger.js';
import type { Lookup } from './gather.js';

function replacedBy(patient: JsonObject | undefined): JsonObject[] {
  return objectsOf(patient?.link).flatMap(({ type, other }) => (type === 'replaces' ? [objectOf(other)] : []));
}

function isSame(a: JsonObject, b: JsonObject): boolean {
  return a.system === b.system && a.value === b.value;
}

export async function mergesIn(
  ref: Ref,
  change: Change | undefined,
  bases: readonly string[],
  lookUp: Lookup,
  at: number,
): Promise<Merge[]> {
  if (typeOf(ref) !== 'Patient' || !change?.current) return [];
  const survivor = tidied(change.current);
  const earlier = replacedBy(change.previous && tidied(change.previous));
  const merges: Merge[] = [];
  for (const other of replacedBy(survivor)) {
    if (earlier.some((each) => isDeepStrictEqual(each, other))) continue;
    const named = identifiersOf(other).identifiers;
    const otherRef = localRef(textOf(other.reference) ?? '', bases);
    const stored = otherRef === undefined ? undefined : await lookUp(otherRef);
    // Many systems keep the old number on the survivor, but no later alert is sent under it.
    const inUse = objectsOf(survivor.identifier).filter(
      (identifier) => identifier.use !== 'old' && !named.some((each) => isSame(each, identifier)),
    );
    merges.push({
      at,
      replaced: {
        ids: otherRef === undefined ? [] : [idOf(otherRef)],
        identifiers: [...named, ...objectsOf(stored?.data.identifier)].flatMap(tokenTerms),
      },
      survivor: { ids: [idOf(ref)], identifiers: inUse.flatMap(tokenTerms) },
    });
  }
  return merges;
}

/**
 * Comes before the commit, so that no acknowledged merge goes unnoted. Noting changes the roster, which makes the
 * write start over; it then finds nothing left to note. Returns false if a subscription was changed in between.
 */
export async function noteMerges(
  subscriptions: Subscriptions,
  tenant: string,
  roster: Roster,
  merges: Merge[],
): Promise<boolean> {
  const behind = roster.leftBehindBy(merges);
  const updates: Promise<boolean>[] = [];
  for await (const subscription of subscriptions.each(tenant, [...behind.keys()])) {
    const { definition, id } = subscription;
    const known = definition.merges ?? [];
    const fresh = (behind.get(id) ?? []).filter(
      ({ replaced }) => !known.some((each) => isDeepStrictEqual(each.replaced, replaced)),
    );
    if (fresh.length === 0) continue;
    updates.push(
      subscriptions.update(subscription, { patch: {}, definition: { ...definition, merges: [...known, ...fresh] } }),
    );
  }
  return (await Promise.all(updates)).every(Boolean);
}
