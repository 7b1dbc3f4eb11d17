// Finds the merges of patients in a write, and notes each on the subscriptions that it leaves behind.
import { isDeepStrictEqual } from 'node:util';
import { type JsonObject, objectOf, objectsOf, textOf } from '../fhir/json.js';
import { type Finding, warning } from '../fhir/outcome.js';
import { idOf, localRef, type Ref, typeOf } from '../fhir/reference.js';
import { tidied } from '../fhir/tidy.js';
import { identifiersOf, tokenTerms } from '../search/terms.js';
import type { Merge } from '../store/subscriptions/subscription.js';
import type { Subscriptions } from '../store/subscriptions/subscriptions.js';
import type { Roster } from '../subscriptions/roster.js';
import type { Change } from '../topics/trigger.js';
import type { Lookup } from './gather.js';

/** Of one Patient. Each may cost a read. */
const MAX_LINKS = 100;

/** One side of a merge. */
interface Party {
  ref: Ref | undefined;
  /** Those by which a link names it. */
  named: JsonObject[];
  /** Those of its resource, if that is known. */
  own: JsonObject[] | undefined;
}

function linked(patient: JsonObject | undefined, type: 'replaces' | 'replaced-by'): JsonObject[] {
  return objectsOf(patient?.link)
    .flatMap((link) => (link.type === type ? [objectOf(link.other)] : []))
    .slice(-MAX_LINKS);
}

/** The stored Patients that a survivor replaces, by the reference as it spells it, for filters that look into them. */
export async function replacedPatients(
  survivor: JsonObject,
  bases: readonly string[],
  lookUp: Lookup,
): Promise<Map<string, JsonObject>> {
  const found = new Map<string, JsonObject>();
  if (survivor.resourceType !== 'Patient') return found;
  for (const reference of linked(survivor, 'replaces').flatMap((other) => textOf(other.reference) ?? [])) {
    const ref = localRef(reference, bases);
    const stored = ref === undefined ? undefined : await lookUp(ref);
    if (stored) found.set(reference, stored.data);
  }
  return found;
}

/** For a merge event whose replaced patient has no number that a filter could be held against. */
export function unnamedInMerge(survivor: JsonObject, replaced: Map<string, JsonObject>): Finding[] {
  const isNamed = (other: JsonObject): boolean =>
    [other.identifier, replaced.get(textOf(other.reference) ?? '')?.identifier]
      .flatMap((each) => objectsOf([each].flat()))
      .some(({ system, value }) => system !== undefined && value !== undefined);
  if (survivor.resourceType !== 'Patient' || linked(survivor, 'replaces').every(isNamed)) return [];
  const message =
    'A replaced patient has no known number, so a subscriber that filters on it may not hear of this merge. Give link.other an identifier with system and value.';
  return [warning('incomplete', message, 'Patient.link.other')];
}

function isSame(a: JsonObject, b: JsonObject): boolean {
  return a.system === b.system && a.value === b.value;
}

function mergeOf(replaced: Party, survivor: Party, at: number): Merge {
  const ofSurvivor = [...survivor.named, ...(survivor.own ?? [])];
  const hasSystem = ({ system }: JsonObject): boolean => ofSurvivor.some((each) => each.system === system);
  // Where only a link tells of the survivor, a number of another system, such as the insurer's, may be theirs too.
  const isOnlyLinked = survivor.own === undefined && survivor.named.length > 0;
  const former = [
    // A number without a system may be of any that the survivor has.
    ...replaced.named.flatMap((each) => [each, ...ofSurvivor.map(({ system }) => ({ system, ...each }))]),
    ...(replaced.own ?? []).filter((each) => !isOnlyLinked || hasSystem(each)),
    ...ofSurvivor.filter(({ use }) => use === 'old'),
  ];
  // Many systems keep the old number on the survivor, beside the one under which later alerts are sent.
  const isRetired = (identifier: JsonObject): boolean =>
    identifier.use === 'old' ||
    (former.some((each) => isSame(each, identifier)) &&
      ofSurvivor.some((each) => each.system === identifier.system && !isSame(each, identifier) && each.use !== 'old'));
  const namesOf = ({ ref }: Party, identifiers: JsonObject[]): Merge['replaced'] => ({
    ids: ref === undefined ? [] : [idOf(ref)],
    identifiers: [...new Set(identifiers.flatMap(tokenTerms))],
  });
  const inUse = ofSurvivor.filter((each) => !isRetired(each));
  return { at, replaced: namesOf(replaced, former), survivor: namesOf(survivor, inUse) };
}

/** Either side may tell of a merge: the survivor by `replaces`, and the obsolete patient by `replaced-by`. */
export async function mergesIn(
  ref: Ref,
  change: Change | undefined,
  bases: readonly string[],
  lookUp: Lookup,
  at: number,
): Promise<Merge[]> {
  if (typeOf(ref) !== 'Patient' || !change?.current) return [];
  const [previous, current] = [change.previous && tidied(change.previous), tidied(change.current)];
  const self = { ref, named: [], own: objectsOf(current.identifier) };
  const merges: Merge[] = [];
  for (const type of ['replaces', 'replaced-by'] as const) {
    const earlier = linked(previous, type);
    for (const link of linked(current, type)) {
      if (earlier.some((each) => isDeepStrictEqual(each, link))) continue;
      const otherRef = localRef(textOf(link.reference) ?? '', bases);
      const stored = otherRef === undefined ? undefined : await lookUp(otherRef);
      const own = stored && objectsOf(stored.data.identifier);
      const other = { ref: otherRef, named: identifiersOf(link).identifiers, own };
      merges.push(type === 'replaces' ? mergeOf(other, self, at) : mergeOf(self, other, at));
    }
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
