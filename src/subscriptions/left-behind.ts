// Tells whether a merge of two patients leaves a subscription behind: its filters name the old one, and not the new.
import { type Clause, parseFilter } from '../search/query.js';
import { wantedText, wantedTokens } from '../search/terms.js';
import { splitReference, idOf } from '../fhir/reference.js';
import type { Definition, Merge, PatientNames } from '../store/subscriptions/subscription.js';

/** One clause that picks patients, as the alternatives that it accepts. */
export interface PatientFilter {
  by: keyof PatientNames;
  accepts: string[];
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
    return { by, accepts: by === 'ids' ? clause.values.map(wantedId) : clause.values.flatMap(wantedTokens) };
  });
}

export function leavesBehind({ replaced, survivor }: Merge, filters: PatientFilter[]): boolean {
  return filters.some(({ by, accepts }) => {
    const names = (patient: PatientNames): boolean => patient[by].some((term) => accepts.includes(term));
    return names(replaced) && !names(survivor);
  });
}

/** The merges that new filters have not caught up with. */
export function stillBehind({ merges = [] }: Definition, filters: string[]): Merge[] | undefined {
  const open = merges.filter((merge) => leavesBehind(merge, patientFiltersOf(filters, true)));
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
