// Tells whether a merge of two patients leaves a subscription behind: its filters name the old one, and not the new.
import { type Clause, parseFilter } from '../search/query.js';
import { overlap, wantedText, wantedTokens } from '../search/terms.js';
import { splitReference, idOf } from '../fhir/reference.js';
import type { Definition, Merge, PatientNames } from '../store/subscriptions/subscription.js';

/** One clause that picks patients, as the alternatives that it accepts. */
export interface PatientFilter {
  by: keyof PatientNames;
  accepts: ReadonlySet<string>;
}

function wayOfNaming({ name, modifier }: Clause): keyof PatientNames | undefined {
  if (name === 'patient' || name === 'subject') return modifier === undefined ? 'ids' : byIdentifier(modifier);
  if (modifier !== undefined) return undefined;
  if (/^(patient|subject)(:Patient)?\.identifier$/.test(name)) return 'identifiers';
  return name === '_id' ? 'ids' : byIdentifier(name);
}

function byIdentifier(word: string): 'identifiers' | undefined {
  return word === 'identifier' ? 'identifiers' : undefined;
}

function wantedId(value: string): string {
  const text = wantedText(value);
  const ref = splitReference(text)?.ref;
  return ref?.startsWith('Patient/') ? idOf(ref) : text;
}

/** `_id` and `identifier` name a patient only where the topic is about Patients. */
export function patientFiltersOf(filters: string[], isAboutPatients: boolean): PatientFilter[] {
  return filters.flatMap(parseFilter).flatMap((clause) => {
    const by = wayOfNaming(clause);
    const isOwnName = ['_id', 'identifier'].includes(clause.name);
    if (by === undefined || (isOwnName && (!isAboutPatients || (clause.resourceType ?? 'Patient') !== 'Patient')))
      return [];
    return { by, accepts: new Set(by === 'ids' ? clause.values.map(wantedId) : clause.values.flatMap(wantedTokens)) };
  });
}

function leavesBehind({ replaced, survivor }: Merge, filters: PatientFilter[]): boolean {
  return filters.some(({ by, accepts }) => {
    const names = (patient: PatientNames): boolean => patient[by].some((term) => accepts.has(term));
    return names(replaced) && !names(survivor);
  });
}

/** Gives the merges that leave some filters behind. Most name none of the replaced patients, which one look shows. */
export function leavingBehind(merges: Merge[]): (filters: PatientFilter[]) => Merge[] {
  const replacedBy = (way: keyof PatientNames): Set<string> => new Set(merges.flatMap(({ replaced }) => replaced[way]));
  const replaced = { ids: replacedBy('ids'), identifiers: replacedBy('identifiers') };
  return (filters) =>
    filters.some(({ by, accepts }) => overlap(accepts, replaced[by]))
      ? merges.filter((merge) => leavesBehind(merge, filters))
      : [];
}

/** The merges that new filters have not caught up with. */
export function stillBehind({ merges = [] }: Definition, filters: string[]): Merge[] | undefined {
  const open = merges.length > 0 ? leavingBehind(merges)(patientFiltersOf(filters, true)) : [];
  return open.length > 0 ? open : undefined;
}

/** The numbers stay out, since operators read this too. */
export function describeMerges({ merges = [] }: Definition): string[] {
  const times = merges.slice(0, 5).map(({ at }) => new Date(at).toISOString());
  if (times.length === 0) return [];
  const when = [...new Set(times)].join(', ') + (merges.length > times.length ? ' and later' : '');
  return [
    `Its filters name a patient who has been merged into another (${when}), so that patient's alerts no longer match. Add the surviving patient to them, or take the replaced one out.`,
  ];
}
