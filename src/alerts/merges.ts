// Finds the merges of patients in a write, and notes each on the subscriptions whose filters it leaves behind.
import { type JsonObject, objectOf, objectsOf, textOf } from '../fhir/json.js';
import { type Finding, warning } from '../fhir/outcome.js';
import { paced } from '../fhir/pacing.js';
import { idOf, localRef, type Ref, typeOf } from '../fhir/reference.js';
import { inOneSpelling } from '../fhir/same-content.js';
import { tidied } from '../fhir/tidy.js';
import { identifiersOf, tokenTerms } from '../search/terms.js';
import type { Merge } from '../store/subscriptions/subscription.js';
import type { Subscriptions } from '../store/subscriptions/subscriptions.js';
import type { SubscriptionIndex } from '../subscriptions/subscription-index.js';
import type { Change } from '../topics/trigger.js';
import type { Lookup } from './gather.js';

/** That one write follows, of each type. Each may cost a read. */
const MAX_LINKS = 100;

/** Of one side of a merge, since each of a write's merges lists them all. */
const MAX_IDENTIFIERS = 1000;

/** One side of a merge. */
interface Party {
  ref: Ref | undefined;
  /** Those by which a link names it. */
  named: JsonObject[];
  /** Those of its resource, if that is known. */
  own: JsonObject[] | undefined;
}

function linked(patient: JsonObject | undefined, type: 'replaces' | 'replaced-by'): JsonObject[] {
  return objectsOf(patient?.link).flatMap((link) => (link.type === type ? [objectOf(link.other)] : []));
}

function ownIdentifiers(patient: JsonObject): JsonObject[] {
  return objectsOf(patient.identifier).slice(0, MAX_IDENTIFIERS);
}

/** The stored Patients that a survivor replaces, by the reference as it spells it, for filters that look into them. */
export async function replacedPatients(
  survivor: JsonObject,
  bases: readonly string[],
  lookUp: Lookup,
): Promise<Map<string, JsonObject>> {
  const found = new Map<string, JsonObject>();
  if (survivor.resourceType !== 'Patient') return found;
  const references = linked(survivor, 'replaces').flatMap((other) => textOf(other.reference) ?? []);
  for (const reference of new Set(references.slice(-MAX_LINKS))) {
    const ref = localRef(reference, bases);
    const stored = ref === undefined ? undefined : await lookUp(ref);
    if (stored) found.set(reference, stored.data);
  }
  return found;
}

/** For a merge event whose replaced patient has no number that a filter could be held against. */
export function unnamedInMerge(survivor: JsonObject, replaced: Map<string, JsonObject>): Finding[] {
  const hasNumber = ({ identifier }: JsonObject): boolean =>
    objectsOf([identifier].flat()).some(({ system, value }) => system !== undefined && value !== undefined);
  const numbered = new Set<unknown>([...replaced].flatMap(([reference, each]) => (hasNumber(each) ? reference : [])));
  const isNamed = (other: JsonObject): boolean => hasNumber(other) || numbered.has(other.reference);
  if (survivor.resourceType !== 'Patient' || linked(survivor, 'replaces').every(isNamed)) return [];
  const message =
    'A replaced patient has no known number, so a subscriber that filters on it may not hear of this merge. Give link.other an identifier with system and value.';
  return [warning('incomplete', message, 'Patient.link.other')];
}

function numberOf({ system, value }: JsonObject): string {
  return JSON.stringify([system, value]);
}

function isOld({ use }: JsonObject): boolean {
  return use === 'old';
}

function formerIdentifiers(replaced: Party, survivor: Party, ofSurvivor: JsonObject[]): JsonObject[] {
  const systems = new Set(ofSurvivor.map(({ system }) => system));
  // A number without a system may be of any that the survivor has. A link should have only one.
  const loose = replaced.named.find(({ system }) => system === undefined);
  // Where only a link tells of the survivor, a number of another system, such as the insurer's, may be theirs too.
  const isOnlyLinked = survivor.own === undefined && survivor.named.length > 0;
  return [
    ...replaced.named,
    ...(loose ? [...systems].map((system) => ({ ...loose, system })) : []),
    ...(replaced.own ?? []).filter(({ system }) => !isOnlyLinked || systems.has(system)),
    ...ofSurvivor.filter(isOld),
  ];
}

/** Many systems keep the old number on the survivor, beside the one under which later alerts are sent. */
function identifiersInUse(ofSurvivor: JsonObject[], former: JsonObject[]): JsonObject[] {
  const formerNumbers = new Set(former.map(numberOf));
  const current = ofSurvivor.filter((each) => !isOld(each));
  const valuesBySystem = new Map<unknown, Set<unknown>>();
  for (const { system, value } of current)
    valuesBySystem.set(system, (valuesBySystem.get(system) ?? new Set()).add(value));
  return current.filter((each) => valuesBySystem.get(each.system)?.size === 1 || !formerNumbers.has(numberOf(each)));
}

function mergeOf(replaced: Party, survivor: Party, at: number): Merge {
  const ofSurvivor = [...survivor.named, ...(survivor.own ?? [])];
  const former = formerIdentifiers(replaced, survivor, ofSurvivor);
  const namesOf = ({ ref }: Party, identifiers: JsonObject[]): Merge['replaced'] => ({
    ids: ref === undefined ? [] : [idOf(ref)],
    identifiers: [...new Set(identifiers.flatMap(tokenTerms))],
  });
  return { at, replaced: namesOf(replaced, former), survivor: namesOf(survivor, identifiersInUse(ofSurvivor, former)) };
}

function spellingOf(link: JsonObject): string {
  return JSON.stringify(inOneSpelling(link));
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
  const self = { ref, named: [], own: ownIdentifiers(current) };
  const merges: Merge[] = [];
  for (const type of ['replaces', 'replaced-by'] as const) {
    const earlier = new Set(linked(previous, type).map(spellingOf));
    const added = linked(current, type).filter((link) => !earlier.has(spellingOf(link)));
    for await (const link of paced(added.slice(-MAX_LINKS))) {
      const otherRef = localRef(textOf(link.reference) ?? '', bases);
      const stored = otherRef === undefined ? undefined : await lookUp(otherRef);
      const named = identifiersOf(link).identifiers.slice(0, MAX_IDENTIFIERS);
      const other = { ref: otherRef, named, own: stored && ownIdentifiers(stored.data) };
      merges.push(type === 'replaces' ? mergeOf(other, self, at) : mergeOf(self, other, at));
    }
  }
  return merges;
}

function replacedIn({ replaced: { ids, identifiers } }: Merge): string {
  return JSON.stringify([ids, identifiers]);
}

/** A replaced patient is noted once, however many merges name them. */
function notYetIn(known: Merge[], merges: Merge[]): Merge[] {
  const noted = new Set(known.map(replacedIn));
  return merges.filter((merge) => {
    const replaced = replacedIn(merge);
    const isNew = !noted.has(replaced);
    noted.add(replaced);
    return isNew;
  });
}

/**
 * Comes before the commit, so that no acknowledged merge goes unnoted. Noting changes the subscription index, so the commit is
 * refused and the same events are matched again; that round finds nothing left to note. Returns false if somebody
 * else changed one of the subscriptions in between, and it must be tried again.
 */
export async function noteMerges(
  subscriptions: Subscriptions,
  tenant: string,
  subscriptionIndex: SubscriptionIndex,
  merges: Merge[],
): Promise<boolean> {
  const behind = subscriptionIndex.leftBehindBy(merges);
  const updates: Promise<boolean>[] = [];
  for await (const subscription of subscriptions.each(tenant, [...behind.keys()])) {
    const { definition, id } = subscription;
    const known = definition.merges ?? [];
    const fresh = notYetIn(known, behind.get(id) ?? []);
    if (fresh.length === 0) continue;
    updates.push(
      subscriptions.update(subscription, { patch: {}, definition: { ...definition, merges: [...known, ...fresh] } }),
    );
  }
  return (await Promise.all(updates)).every(Boolean);
}
